"""A Python protocol is resumed only if it yields again what its session records."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from rig_in_process import Played, bare

from stimrig.engine import messages as m
from stimrig.protocol.blocks.scripted import Scripted, checked
from stimrig.protocol.file import protocol_from
from stimrig.protocol.steps import Ask, Burst, Pulse, Report, Wait
from stimrig.record.session import open_session
from stimrig.trial import Trial

RELEASED = Path(__file__).parent.parent / "release" / "sessions" / "version-1-script.h5"
PROTOCOL = protocol_from({"name": "steps", "block": [Scripted(name="steps")]})
TRAIN = Burst(Pulse(120, 50e-6), 3, 0.2)
#: The released session holds these too.
TAKEN = [Ask("Ready?"), Pulse(100, 50e-6), Wait(20), TRAIN, Report("half", "Half way."), Pulse(140, 50e-6)]
LAST = Pulse(160, 50e-6)


def play(steps, path, rig=None, then=None, stop_after=None, **options):
    """`then` is sent where the steps run out, in place of the protocol's end."""

    def supply(run, message):
        if isinstance(message, m.Wanted):
            more = message.index < len(steps)
            run.send(
                m.Supplied(message.index, checked(steps[message.index]))
                if more
                else then or m.Supplied(message.index, None)
            )
        elif isinstance(message, Trial) and message.number == stop_after:
            run.send(m.Stop())

    return Played(PROTOCOL, path, rig, react=supply, **options)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    path = tmp_path_factory.mktemp("stopped") / "s.h5"
    assert len(play(TAKEN, path, bare(), then=m.Stop()).fired) == 5
    return path


@pytest.fixture(params=["now", "released"])
def path(request, tmp_path, stopped):
    return Path(shutil.copy(stopped if request.param == "now" else RELEASED, tmp_path / "s.h5"))


def changed(place, *steps):
    return [*TAKEN[:place], *steps, *TAKEN[place + 1 :], LAST]


OTHERS = {
    "order": [TAKEN[0], TAKEN[5], *TAKEN[2:5], TAKEN[1], LAST],
    "new first prompt": [Ask("Is the coil in place?"), *TAKEN, LAST],
    "prompt": changed(0, Ask("Steady?")),
    "choices": changed(0, Ask("Ready?", choices=("Yes", "No"))),
    "change of coil": changed(0, Ask("Ready?", change={"coil": "previous"})),
    "voltage": changed(1, Pulse(101, 50e-6)),
    "duration": changed(1, Pulse(100, 60e-6)),
    "labels": changed(1, Pulse(100, 50e-6, labels={"side": "left"})),
    "wait for pulse": changed(1, Wait(1)),
    "pulse for wait": changed(2, LAST),
    "prompt for wait": changed(2, Ask("Move the coil.")),
    "longer wait": changed(2, Wait(600)),
    "no wait": changed(2),
    "longer train": changed(3, replace(TRAIN, count=4)),
    "shorter train": changed(3, replace(TRAIN, count=2)),
    "slower train": changed(3, replace(TRAIN, period=0.4)),
    "pulse for train": changed(3, TRAIN.pulse),
    "report": changed(4, Report("half", "Half way.", ok=False)),
    "shorter": TAKEN[:4],
    "empty": [],
}


@pytest.mark.parametrize("other", OTHERS)
def test_another_script_is_refused_before_anything_fires(path, other):
    run = play(OTHERS[other], path, resume=True)
    assert run.fired == []
    (halted,) = run.of(m.Halted)
    assert halted.outcome == "refused"
    assert "differs from the one that this session was run with" in halted.message


def test_the_same_script_goes_on_even_after_a_refusal(path):
    play(OTHERS["order"], path, resume=True)
    assert len(play([*TAKEN, LAST], path, resume=True).fired) == 1
    session = open_session(path)
    assert [trial.set_voltage for trial in session.trials] == [100, 120, 120, 120, 140, 160]
    assert session.outcome == "finished"


def test_a_train_that_was_stopped_part_of_the_way_is_the_same_train(tmp_path):
    steps = [Burst(Pulse(60, 50e-6), 4, 2.0, recharge=True), LAST]
    assert len(play(steps, tmp_path / "s.h5", bare(), stop_after=2).fired) == 2
    assert len(play(steps, tmp_path / "s.h5", resume=True).fired) == 1


def test_a_script_goes_on_from_a_crash_at_any_pulse_and_then_again(tmp_path):
    path, cuts = tmp_path / "s.h5", []

    def cut(_):
        cuts.append(tmp_path / f"{len(cuts)}.h5")
        for suffix in ("", ".journal"):
            shutil.copy(f"{path}{suffix}", f"{cuts[-1]}{suffix}")

    def supply(run, message):
        if len(run.messages) == 1:
            run.bench.on_discharge(cut)
        if isinstance(message, m.Wanted):
            run.send(m.Supplied(message.index, [*TAKEN, None][message.index]))

    Played(PROTOCOL, path, bare(), react=supply)
    assert len(cuts) == 5
    for each in cuts:
        play(TAKEN, each, then=m.Stop(), resume=True, repeat_unknown=True)
        assert len(play([*TAKEN, LAST], each, resume=True).fired) == 1
