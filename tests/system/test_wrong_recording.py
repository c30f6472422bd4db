"""The right result where the animal, the electrodes, the amplifier or the sync fails."""

import numpy as np
import pytest
from rig_in_process import SERIES, Played, blocks, pulses, statuses

from stimrig.engine import core
from stimrig.engine import messages as m
from stimrig.protocol.steps import Reply
from stimrig.record.events import Faulted
from stimrig.rig.sweeps import has_flat_top
from stimrig.trial import Trial


@pytest.mark.parametrize("seed", range(3))
def test_an_adaptive_block_does_not_climb_once_the_electrodes_are_out(tmp_path, seed):
    run = Played("truncation-adaptive", tmp_path / "s.h5", seed=seed, faults=["emg-lost@11"])
    assert (run.faults, len(run.fired), run.trials[-1].status) == (["emg-lost"], 11, "fault")


def test_electrodes_that_were_never_connected_are_noticed_at_the_first_pulse(tmp_path):
    run = Played("truncation-adaptive", tmp_path / "s.h5", faults=["emg-lost@1"])
    assert (run.faults, len(run.fired)) == (["emg-lost"], 1)


def test_a_nerve_that_fails_while_the_artefact_stays_is_noticed(tmp_path):
    def fail(run, message):
        if isinstance(message, Trial) and message.number == 3:
            run.bench.animal.excitability = 1e-3
            run.bench.animal._thresholds.cache_clear()

    run = Played(pulses(330, repeats=6, duration="150 us"), tmp_path / "s.h5", react=fail)
    assert (run.faults, statuses(run)) == (["emg-lost"], ["ok", "ok", "ok", "fault"])
    assert "known to work" in run.of(Faulted)[0].message


@pytest.mark.parametrize("actual", [{"amplifier_gain": 3000}, {"amplifier_range": "0.2 V"}])
def test_an_amplifier_that_clips_stops_the_run_unless_the_operator_accepts_it(tmp_path, actual):
    def accept(run, message):
        if isinstance(message, m.Prompt) and core.WAIVE in message.ask.choices:
            run.send(m.Respond(message.number, Reply(core.WAIVE)))
            return True

    settings = {f"simulation.actual.{key}": value for key, value in actual.items()}
    run = Played(pulses(350, 350), tmp_path / "s.h5", settings=settings, react=accept)
    assert (run.faults, statuses(run)) == (["amplifier-clipped"], ["fault", "ok"])
    assert run.trials[1].labels["clipped"]


@pytest.mark.parametrize("frequency", [40, 100, 300])
def test_a_flat_top_is_told_from_a_rounded_one(frequency):
    rng, times = np.random.default_rng(0), np.arange(750) / 30e3
    wave, noise = np.sin(2 * np.pi * frequency * times), rng.normal(0, 3e-4, 750)
    assert not has_flat_top(wave + noise, 30e3)
    assert has_flat_top(np.clip(wave, -0.85, 0.85) + noise, 30e3)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_sync_line_cuts_no_sweep_early(tmp_path, seed):
    protocol = blocks({"kind": "electrical-maximum", "levels": ["0.5 V", "2 V"]}, SERIES | {"repeats": 8})
    settings = {"simulation.trigger_width": "100 us"}
    clean, noisy = (
        Played(protocol, tmp_path / f"{len(faults)}.h5", settings=settings, seed=seed, faults=faults)
        for faults in ([], ["sync-noise@1"])
    )
    assert (noisy.faults, statuses(noisy)) == ([], ["ok"] * 10)
    for one, other in zip(clean.trials, noisy.trials, strict=True):
        artefacts = [np.abs(trial.sweeps["LG"].samples[:640]).argmax() for trial in (one, other)]
        assert abs(artefacts[0] - artefacts[1]) <= 2
