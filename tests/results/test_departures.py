"""Sessions as the release stored them: with skips and crashes, and no event that explains them."""

import re
from dataclasses import replace

import pytest
from made_sessions import NEW, VOLTAGES, Made

from stimrig.engine.queue_warnings import reordering_warning, skipping_warning
from stimrig.exchange.writers import tabulate
from stimrig.protocol.file import load_protocol
from stimrig.record.events import Answer, BlockEnded, BlockStarted, Ended, Queued, Resumed, Started
from stimrig.record.queue_history import QueueHistory
from stimrig.report import log
from stimrig.results.analysis import Analysis, overlay
from stimrig.results.cohort import Cohort
from stimrig.results.controls import verdict
from stimrig.results.departures import departure_notes
from stimrig.rig.config import load_rig

PREVIOUS = replace(NEW, coil="previous")
PLAN = [
    {"kind": "control", "name": "first control"},
    {"kind": "change", "name": "fit the previous coil", "coil": "previous"},
    {"kind": "recruitment", "name": "previous coil"},
    {"kind": "change", "name": "fit the new coil", "coil": "new"},
    {"kind": "recruitment", "name": "new coil"},
    {"kind": "control", "name": "last control"},
]


def day(skipped="", begun=False, seed=0):
    """The block `skipped` is dropped from the queue, or is `begun` and then skipped."""
    made, conditions = Made(f"rat {seed}", maxima={"LG": 10e-3}, seed=seed), NEW
    made.events[0] = replace(made.events[0], protocol={"block": PLAN})
    for run, table in enumerate(PLAN, 1):
        name, kind = table["name"], table["kind"]
        if name == skipped and not begun:
            made.add(Queued(0.0, PLAN[run:]))
            continue
        made.add(BlockStarted(0.0, run, name, table))
        if kind != "change":
            made.block([300e-6], VOLTAGES[::2], block=name, kind=kind, conditions=conditions)
        elif name != skipped and table["coil"] != conditions.coil:
            conditions = replace(conditions, coil=table["coil"])
            made.add(Answer(0.0, "coil", "Mount it.", "Done", conditions=conditions, run=run, step=1))
        made.add(BlockEnded(0.0, run, name == skipped))
    return Analysis(made.session())


@pytest.mark.parametrize("begun", [False, True])
def test_a_block_is_labelled_by_the_coil_that_was_mounted(begun):
    analysis = day("fit the previous coil", begun)
    curve = analysis.curves[1]
    assert (curve.group["block"], curve.group["coil"]) == ("previous coil", "new")
    assert curve.label == 'coil new instead of coil previous (block "previous coil"), 300 µs'
    assert [each.group["departure"] for each in analysis.curves].count(None) == 3
    (note,) = departure_notes(analysis)
    assert 'the same set-up as "new coil"' in note


def test_a_session_that_kept_to_its_plan_has_the_released_groups():
    analysis = day()
    assert analysis.curves[1].group == {"block": "previous coil", "coil": "previous", "duration_us": 300}
    assert departure_notes(analysis) == []
    assert verdict(analysis).outcome == "accepted"


def test_neither_a_cohort_nor_an_overlay_takes_it_for_the_other_coil():
    kept, skipped = day(seed=1), day("fit the previous coil", seed=2)
    cohort = Cohort([kept, skipped])
    levels = cohort.designs["coil"]["rat 2"]
    assert {level: curves["LG"].series.block for level, curves in levels.items()} == {"new": "new coil"}
    assert any(note.startswith('rat 2: Block "previous coil" ran with') for note in cohort.statistics.notes)
    assert all(a.series.conditions == b.series.conditions for a, b in overlay(kept, skipped) if a and b)


def test_controls_with_different_coils_vouch_for_nothing():
    found = verdict(day("fit the new coil"))
    assert found.outcome == "unchecked"
    assert '"last control" ran with coil previous instead of coil new' in found.reason


def test_each_crash_is_told_with_the_pulse_whose_fate_is_unknown():
    made = Made().pulse(200.0, 50e-6).pulse(220.0, 50e-6, status="unknown")
    made.add(Ended(20.0, "interrupted"), Resumed(30.0), Ended(31.0, "interrupted"), Resumed(40.0))
    analysis = Analysis(made.session())
    crashes = [text for _, kind, _, text in tabulate.log(analysis)[1] if kind == "crash"]
    assert crashes == ["Crash. It is not known whether trial 2 fired.", "Crash."]
    (section,) = log.sections({"": analysis})
    assert "No fault" not in repr(section)
    assert all(text in repr(section) for text in crashes)
    assert "crashed 2 times" in repr(log.warnings(analysis))


def queue_of(protocol):
    loaded = load_protocol(protocol)
    rig = load_rig(loaded.default_rig).to_table()
    return QueueHistory([Started("", (), rig=rig, protocol=loaded.to_table())])


@pytest.mark.parametrize(
    ("protocol", "name", "expected"),
    [
        (
            "in-vivo-day",
            "fit the new coil",
            '"new coil", "truncation" and "last control" .* coil previous in',
        ),
        ("in-vivo-day", "position", '"first control", .* offset 0 mm instead of the place that a search'),
        ("in-vivo-day", "truncation", "^$"),
        ("air-gap", "raise the coil to 2 mm", '^"2 mm" will run with gap 1 mm instead of gap 2 mm.$'),
        ("reversed-current", "swap the leads", '"reversed" will run with forward current instead of'),
        ("coil-comparison", "fit coil D", '"coil C" and "coil A" will run with .* instead of 1100 µF'),
    ],
)
def test_a_skip_warns_of_the_blocks_that_it_changes(protocol, name, expected):
    history = queue_of(protocol)
    place = [block.name for block in history.queue].index(name)
    assert re.search(expected, skipping_warning(history, place))


def test_a_move_warns_of_what_a_block_relies_on():
    history = queue_of("in-vivo-day")
    *rest, verdict_block = history.queue
    assert 'without "electrical maximum", "first control"' in reordering_warning(
        history, [verdict_block, *rest]
    )
    check = next(block for block in rest if block.kind == "coil-check")
    late = [*(block for block in history.queue if block is not check), check]
    assert "lack the coil's check" in reordering_warning(history, late)
    assert reordering_warning(history, [history.queue[1], history.queue[0], *history.queue[2:]]) == ""
