import pytest
from rig_in_process import Played, blocks

from stimrig.protocol.file import load_protocol
from stimrig.record.events import Result
from stimrig.results.analysis import Analysis

CONTROL = {
    "kind": "control",
    "voltages": {"from": "160 V", "to": "400 V", "step": "20 V"},
    "durations": "50 us",
}


def result(run, kind):
    return [each for each in run.of(Result) if each.kind == kind][-1]


@pytest.mark.parametrize(
    ("settings", "finding"),
    [
        ({}, "All channels OK"),
        ({"simulation.dead": ["TA"]}, "TA is dead"),
        ({"simulation.hum": "400 uV", "simulation.mains": "50 Hz"}, "mains hum"),
        ({"simulation.noise": "120 uV"}, "LG has 120 µV of noise"),
        ({"amplifier.gain": 500_000}, "LG is clipping"),
    ],
)
def test_the_signal_check_names_what_is_wrong(tmp_path, settings, finding):
    run = Played(blocks({"kind": "signal-check"}), tmp_path / "s.h5", settings=settings)
    assert finding in result(run, "signal-check").summary
    assert result(run, "signal-check").ok == (not settings)
    assert run.fired == []


def test_the_electrical_maximum_is_taken_with_the_rig_safe_and_stops_at_saturation(tmp_path):
    run = Played(blocks({"kind": "electrical-maximum"}), tmp_path / "s.h5")
    found = result(run, "electrical-maximum").data
    full = run.bench.animal.electrical(50.0, 0.0, 0)
    assert found["saturated"]
    assert run.trials[-1].intensity < 5
    assert found["maxima_mv"] == pytest.approx(
        {m: full.amplitude(m) * 1e3 for m in found["maxima_mv"]}, rel=0.3
    )
    assert run.fired == []


def test_a_trigger_that_never_comes_is_asked_about(tmp_path, monkeypatch):
    monkeypatch.setattr("stimrig.sim.hardware.Bench.shock", lambda *_: None)
    run = Played(blocks({"kind": "electrical-maximum", "timeout": "1 s"}), tmp_path / "s.h5")
    assert "No trigger came" in run.prompts[1][0].text
    assert run.trials == []
    assert run.session.outcome == "finished"


def test_the_position_block_ends_where_the_animal_responds_most(tmp_path):
    block = {"kind": "position", "duration": "100 us", "voltages": ["260 V"], "repeats": 2}
    run = Played(blocks(block), tmp_path / "s.h5")
    assert len(run.fired) == 10
    assert run.bench.conditions.offset == pytest.approx(run.bench.animal.best_offset, abs=1e-3)
    assert all(status.safe and volts < 10 for _, status, volts in run.prompts)


@pytest.mark.parametrize(("faults", "verdict"), [([], "accepted"), (["coil-slip@14"], "rejected")])
def test_the_controls_accept_a_steady_animal_and_reject_a_slipped_coil(tmp_path, faults, verdict):
    run = Played(blocks(CONTROL, CONTROL, {"kind": "verdict"}), tmp_path / "s.h5", faults=faults)
    assert result(run, "controls").data["verdict"] == verdict


def test_truncation_recovers_the_animals_true_criteria(tmp_path):
    run = Played(load_protocol("truncation"), tmp_path / "s.h5", seed=3)
    bench, errors, energies = run.bench, [], {}
    for curve in Analysis(run.session).curves:
        true = bench.animal.true_criterion(bench.arrangement(bench.conditions), curve.duration)[curve.channel]
        energies[curve.channel, round(curve.duration * 1e6)] = curve.criterion.value
        errors.append(abs(curve.criterion.value / true - 1))
    assert (len(run.fired), len(errors), run.faults) == (189, 28, [])
    assert sorted(errors)[14] < 0.1
    assert all(energies[muscle, 50] < energies[muscle, 300] for muscle in bench.rig.muscles)
