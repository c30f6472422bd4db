"""An artefact's tail on the simulated rig: nothing that steers or watches a run takes it for a response."""

import pytest
from rig_in_process import Played, blocks, pulses, statuses

from stimrig.cli.terminal import trial_record
from stimrig.record.events import Result
from stimrig.record.session import open_session
from stimrig.results.analysis import analyse
from stimrig.results.trials import trial_rows
from stimrig.trial import Trial

TAIL = {"simulation.artefact_tail": "3 mV"}
DEAD = TAIL | {"simulation.dead_nerve": True}
HUNT = {"kind": "threshold-hunt", "duration": "150 us", "max_pulses": 12}


def test_a_dead_nerve_gives_no_threshold_to_the_adaptive_blocks(tmp_path):
    curve = {"kind": "adaptive-recruitment", "duration": "150 us", "max_pulses": 10}
    run = Played(blocks(HUNT, curve), tmp_path / "s.h5", settings=DEAD)
    assert max(max(trial.amplitudes.values()) for trial in run.trials) > 2e-3
    hunted, searched = (each.summary for each in run.of(Result) if each.kind in (HUNT["kind"], curve["kind"]))
    assert hunted.startswith("No threshold") and searched.startswith("No muscle responded")
    analysis = analyse(tmp_path / "s.h5")
    assert not any(row["response"] for row in trial_rows(analysis))
    results = analysis.results()
    assert {(fit["status"], *fit["quality"]) for fit in results["fits"]} == {("no_response", "artefact")}
    assert results["hunts"][0]["threshold_v"] is None


def test_a_hunt_finds_the_same_threshold_through_a_tail(tmp_path):
    found = []
    for name, settings in (("clean", None), ("tail", TAIL)):
        run = Played(blocks(HUNT), tmp_path / f"{name}.h5", settings=settings)
        found += [each.data["threshold_v"] for each in run.of(Result) if each.kind == HUNT["kind"]]
    assert found[1] == pytest.approx(found[0], rel=0.03)


def test_a_nerve_that_fails_under_a_tail_is_noticed(tmp_path):
    def fail(run, message):
        if isinstance(message, Trial) and message.number == 3:
            run.bench.animal.excitability = 1e-3
            run.bench.animal._thresholds.cache_clear()

    run = Played(pulses(330, repeats=6, duration="150 us"), tmp_path / "s.h5", settings=TAIL, react=fail)
    assert (run.faults, statuses(run)) == (["emg-lost"], ["ok", "ok", "ok", "fault"])


def test_the_findings_of_a_run_are_those_of_its_file(tmp_path):
    settings = TAIL | {"simulation.hum": "0.4 mV"}
    run = Played(pulses(100, 200, 300), tmp_path / "s.h5", settings=settings)
    live = [trial_record(trial)["quality"].get(name, []) for trial in run.trials for name in trial.sweeps]
    rows = trial_rows(analyse(open_session(tmp_path / "s.h5")))
    assert live == [(row["quality"] or "").split() for row in rows]
    assert live[0] == ["artefact", "hum"]


def test_hum_takes_the_precision_from_a_hunt_and_an_adaptive_block(cli, tmp_path):
    curve = {"kind": "adaptive-recruitment", "duration": "150 us", "max_pulses": 10}
    file = tmp_path / "hum.h5"
    run = Played(blocks(HUNT, curve), file, settings={"simulation.hum": "0.4 mV"})
    hunted, searched = (each for each in run.of(Result) if each.kind in (HUNT["kind"], curve["kind"]))
    for result in (hunted, searched):
        assert "--notch" in result.summary and "±" not in result.summary
        assert (result.data["precision"], result.data["reached"]) == (None, False)
        assert "hum" in result.data["quality"]
    (hunt,) = analyse(file).hunts()
    assert (hunt["quality"], hunt["threshold_ci_v"]) == (["hum"], [None, None])
    assert "--notch" in hunt["notes"][0] and hunt["notes"][0][1:] in cli("fit", file).out
    assert analyse(file, notch=float(hunt["notes"][0].split("--notch ")[1][:2])).hunts()[0]["quality"] == []


def test_a_clean_hunt_keeps_its_interval(tmp_path):
    run = Played(blocks(HUNT), tmp_path / "s.h5")
    assert all("±" in each.summary for each in run.of(Result) if each.kind == HUNT["kind"])
    (hunt,) = analyse(tmp_path / "s.h5").hunts()
    assert hunt["notes"] == [] and hunt["threshold_ci_v"][0] < hunt["threshold_v"]
