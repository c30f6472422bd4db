"""`in-vivo-day-adaptive` through the engine, and its sessions in the statistics and the report."""

import numpy as np
import pytest
from rig_in_process import Played, blocks

from stimrig.engine import messages as m
from stimrig.report import recruitment
from stimrig.report.page import HtmlFigure
from stimrig.results.analysis import analyse
from stimrig.results.cohort import Cohort
from stimrig.results.controls import positions, verdict
from stimrig.results.thresholds import strength_duration
from stimrig.trial import Trial

DAY = "in-vivo-day-adaptive"


def errors(run, analysis):
    def truth(curve):
        place = run.bench.arrangement(curve.series.conditions)
        return run.bench.animal.true_criterion(place, curve.duration)[curve.channel]

    return np.abs([curve.criterion.value / truth(curve) - 1 for curve in analysis.curves])


def test_a_day_that_is_resumed_gives_the_true_thresholds_and_enters_a_cohort(tmp_path):
    def stop(played, message):
        if isinstance(message, Trial) and message.number == 58:
            played.send(m.Stop())

    out = tmp_path / "day.h5"
    first = Played(DAY, out, "simulated-mydaq", react=stop, seed=3)
    run = Played(DAY, out, "simulated-mydaq", seed=3, resume=True)
    assert first.trials[-1].block == "truncation" and run.session.outcome == "finished"
    fired = first.fired + run.fired
    assert len(fired) <= 100 and max(each.pulse.peak_current for each in fired) <= 1600
    analysis = analyse(out)
    assert len(analysis.curves) == 4 * 10 and np.median(errors(run, analysis)) < 0.03
    assert verdict(analysis).outcome == "accepted"
    assert len(positions(analysis)["position"]) == 5
    assert [len(each.curves) for each in strength_duration(analysis)] == [7] * 4

    # The fit rests on the hook's sweeps, so it follows their exclusion.
    hook = [trial.number for trial in analysis.usable("electrical-maximum") if trial.number < 20]
    other = analyse(out, exclude=hook[-2:])
    assert other.curves[0].criterion.value != analysis.curves[0].criterion.value

    cohort = Cohort([analysis, other])
    assert {row["within"] for row in cohort.statistics.t_tests} == {"duration_us", "coil"}
    assert all(row[50]["LG"].series.block == "truncation" for row in cohort.designs["duration_us"].values())
    plateaus = [row for row in cohort.statistics.anova if (row["within"], row["value"]) == ("coil", "A")]
    assert "largely from Mmax" in plateaus[0]["notes"][-1]
    figures = [part.caption for part in recruitment.of_session(analysis) if isinstance(part, HtmlFigure)]
    assert len([caption for caption in figures if "Controls" in caption]) == 1


@pytest.mark.parametrize("lost", [False, True])
def test_the_verdict_rejects_adaptive_controls_between_which_the_coil_slipped(tmp_path, lost):
    control = {"kind": "adaptive-control", "duration": "50 us", "max_pulses": 10}
    between = {"kind": "change", "gap": "12 mm" if lost else "0.3 mm"}
    search = {"kind": "adaptive-position", "duration": "75 us", "offsets": ["0 mm", "1 mm"], "max_pulses": 8}
    steps = [control, between, *([search] if lost else []), control, {"kind": "verdict"}]
    found = verdict(analyse(Played(blocks(*steps), tmp_path / "s.h5", seed=3).session))
    assert found.outcome == "rejected"
    assert "last control gave no threshold" in found.reason if lost else found.criterion[2] > 0.15
