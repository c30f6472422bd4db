"""A discharge that nobody commanded is recorded whenever it comes, and none is made up."""

from functools import partial

import pytest
from rig_in_process import Played, bare, blocks, pulses, statuses

from stimrig.engine import messages as m
from stimrig.rig.charger import Charger
from stimrig.sim.faults import BenchFault


def at_the_start(prepare):
    def react(run, message):
        if isinstance(message, m.Status) and message.state == m.State.DISARMED and not run.started:
            prepare(run, run.bench)

    return react


def stray_in(bench, seconds):
    bench.call_at(bench.now() + seconds, partial(bench.begin, BenchFault.STRAY_PULSE))


def test_a_stray_just_after_a_stop_is_recorded_at_once(tmp_path):
    def prepare(run, bench):
        bench.on_gate.append(lambda _: bench.call_at(bench.now() + 0.01, partial(run.send, m.Stop())))
        bench.on_gate.append(lambda _: stray_in(bench, 0.035))

    run = Played(pulses(240, 250), tmp_path / "s.h5", bare("simulated-mydaq"), react=at_the_start(prepare))
    assert (statuses(run), run.faults) == (["ok", "stray"], ["stray-pulse"])


def test_a_stray_just_before_a_test_charge(tmp_path, monkeypatch):
    test_charge = Charger._test_charge

    def prepare(run, bench):
        def after_a_stray(charger, reading):
            if reading > 80 and not run.fired:
                bench.begin(BenchFault.STRAY_PULSE)
                bench.clock.sleep(0.005)
            return test_charge(charger, reading)

        monkeypatch.setattr(Charger, "_test_charge", after_a_stray)

    run = Played(pulses(300), tmp_path / "s.h5", bare(), react=at_the_start(prepare))
    assert (statuses(run), run.faults) == (["stray"], ["stray-pulse"])
    assert run.trials[0].final_voltage == pytest.approx(run.fired[0].pulse.final_voltage, abs=2)


@pytest.mark.parametrize("delay", [0.015, 0.03, 0.1, 0.2])
@pytest.mark.parametrize("interval", ["1 s", "60 s"])
def test_a_stray_while_the_dump_is_closed(tmp_path, delay, interval):
    def prepare(run, bench):
        def switched(contact, closed):
            if (contact, closed, len(run.fired)) == ("dump", True, 1) and not hasattr(run, "planned"):
                run.planned = True
                stray_in(bench, delay)

        bench.on_switch.append(switched)

    series = {"kind": "recruitment", "durations": "10 us"}
    protocol = blocks(series | {"voltages": ["390 V"]}, series | {"voltages": ["60 V"]}, interval=interval)
    rig = bare("simulated-mydaq", dump_relay=True)
    run = Played(protocol, tmp_path / "s.h5", rig, react=at_the_start(prepare))
    assert (statuses(run), run.faults) == (["ok", "stray"], ["stray-pulse"])


def test_a_dump_that_closed_while_the_disk_hung_is_no_stray(tmp_path):
    commands = [m.Fire(), m.Charge(240.0, 50e-6)]

    def by_hand(run, message):
        if isinstance(message, m.Status) and message.state == m.State.DISARMED and not run.started:
            run.started = True
            run.send(m.Arm("new"), commands.pop())
        elif isinstance(message, m.Status) and message.ready and commands:
            run.send(commands.pop(), m.Charge(100.0, 50e-6))

    rig = bare("simulated-mydaq", dump_relay=True)
    run = Played(pulses(240), tmp_path / "s.h5", rig, react=by_hand, faults=["disk-stall@1:pulse"])
    assert (statuses(run), run.faults) == (["ok"], ["disk-stall"])
