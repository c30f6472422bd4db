"""Groups of sweeps, their mean and a cursor's reading, against numpy."""

import numpy as np
import pytest
from made_sessions import START, TIMES, Made

from stimrig.errors import InputError
from stimrig.presentation.sweeps import read_scale, readings, scale_text
from stimrig.record.events import Exclusion, Started
from stimrig.record.session import Session
from stimrig.results import sweep_sets
from stimrig.results.analysis import analyse
from stimrig.results.sweep_sets import SweepSets, as_shown, values_at
from stimrig.results.sweeps import filtered
from stimrig.trace import Trace
from stimrig.trial import Trial


def gathered(sets, group, channel="LG", rectified=False):
    sweeps = sets.sweeps(group, channel, rectified)
    list(sweeps.gather())
    return sweeps


def block_of(*traces):
    trials = [Trial(n, block="b", sweeps={"LG": trace}) for n, trace in enumerate(traces, 1)]
    sets = SweepSets(analyse(Session([Started("Made", ("LG",)), *trials])))
    return gathered(sets, sets.block(trials[0]))


def test_groups_hold_the_usable_trials_and_follow_exclusions():
    made = Made().block([50e-6, 100e-6], (200, 300), repeats=2).pulse(200.0, 50e-6, initial_voltage=198.3)
    made.pulse(200.0, 50e-6, status="misfire").pulse(200.0, 50e-6, block="Other")
    session = made.add(Trial(12, block="Main", set_voltage=200.0)).session()
    sets, first = SweepSets(analyse(session, exclude=frozenset({8}))), session.trials[0]

    def members(group):
        return [trial.number for trial in group.trials], group.left_out

    assert members(sets.condition(first)) == ([1, 3, 9], 1)
    assert members(sets.block(first)) == ([1, 2, 3, 4, 5, 6, 7, 9], 3)
    assert members(sets.selection(session.trials[2::7])) == ([3], 1)
    session.add(Exclusion(0.0, 3, "moved"))
    assert members(sets.condition(first)) == ([1, 9], 2)
    assert members(sets.selection(session.trials[2::7])) == ([], 2)


def test_the_mean_is_of_the_filtered_sweeps_and_each_is_rectified_first():
    session = Made(noise=1e-3).block([50e-6], (200, 300), repeats=3).session()
    analysis = analyse(session, low_pass=2e3)
    sets = SweepSets(analysis)
    rows = np.array([filtered(t.sweeps["TA"], analysis.settings).samples for t in session.trials]) * 1e3
    group = sets.block(session.trials[0])
    mean = gathered(sets, group, "TA").mean
    assert (mean.unit, mean.start) == ("mV", START) and mean.samples == pytest.approx(rows.mean(0), abs=1e-5)
    about_rest = rows - rows[:, TIMES < -1e-9].mean(axis=1, keepdims=True)
    rectified = gathered(sets, group, "TA", rectified=True).mean
    assert rectified.samples == pytest.approx(np.abs(about_rest).mean(0), abs=1e-5)


def test_sweeps_on_other_time_bases_are_averaged_by_time_where_all_of_them_last():
    def ramp(slope, rate, start, end, unit="mV"):
        return Trace(slope * (start + np.arange(round((end - start) * rate) + 1) / rate), rate, start, unit)

    sweeps = block_of(
        ramp(1, 1e3, -0.01, 0.05),
        ramp(2e-3, 1e4, -0.00525, 0.09, "V"),
        ramp(99, 1e3, 0, 0.01, "N"),
        ramp(6e3, 2e3, -0.002, 0.03, "uV"),
    )
    mean = sweeps.mean
    assert len(sweeps) == 3 and mean.rate == 1e4
    assert mean.times[[0, -1]] == pytest.approx([-0.00195, 0.02995])
    assert mean.samples == pytest.approx(3 * mean.times)
    assert not len(block_of(ramp(1, 1e3, 0, 0.01), ramp(1, 1e3, 0.02, 0.03)).mean.samples)


def test_a_lost_sample_is_left_out_of_the_mean_and_reads_as_no_value():
    rows = np.array([[1, np.nan, 3, np.nan], [3, 4, 7, np.inf]])
    mean = block_of(*(Trace(row, 1e3, 0.0, "mV") for row in rows)).mean
    assert mean.samples == pytest.approx([2, 4, 5, np.nan], nan_ok=True)
    read = values_at(as_shown(mean), np.array([-1, 0, 0.25, 2, 2.5, 9]) / 1e3)
    assert read == pytest.approx([np.nan, 2, 2.5, 5, np.nan, np.nan], nan_ok=True)
    assert readings(read[0], read[1], "mV") == "A –  B 2.000  Δ – mV"


def test_a_new_trial_is_the_only_one_that_is_worked_on(monkeypatch):
    *earlier, last = Made().block([50e-6], (200,), repeats=12).events
    session, calls = Session(earlier), []
    sets = SweepSets(analyse(session))
    before = gathered(sets, sets.block(session.trials[0]))
    monkeypatch.setattr(sweep_sets, "as_shown", lambda *given: calls.append(given) or as_shown(*given))
    session.add(last)
    assert gathered(sets, sets.block(last)) is before and len(before) == 12 and len(calls) == 1


def test_scales_are_read_with_their_units():
    for text, unit, ends in (
        ("-2 ms to 0.02 s", "ms", (-2, 20)),
        ("−2 to 20 ms", "ms", (-2, 20)),
        ("500us:3ms", "ms", (0.5, 3)),
        ("± 200 µV", "mV", (-0.2, 0.2)),
        ("0 to 5 N", "N", (0, 5)),
        (scale_text((-0.01234, 1500), "mV"), "mV", (0, 1500)),
    ):
        assert read_scale(text, unit) == pytest.approx(ends)
    for text, unit, cause in (
        ("0 to 5", "ms", "no unit"),
        ("5 ms", "mV", "no unit of voltage"),
        ("5 mV", "N", "channel's unit"),
        ("5 ms to 5 ms", "ms", "end above"),
        ("1e300 V", "mV", "too large"),
        ("nan N", "N", "channel's unit"),
    ):
        with pytest.raises(InputError, match=cause):
            read_scale(text, unit)
