"""Random commands and faults against the real engine, under the judge."""

import random
from collections import Counter

from campaign import faults_of
from judge import Judged
from rig_in_process import bare, blocks
from unnoticeable import excuse

from stimrig.engine import messages as m
from stimrig.launch.prepare import prepare
from stimrig.protocol.steps import STOP, Reply
from stimrig.rig.config import load_rig
from stimrig.sim.faults import Phase

#: Name -> a built-in rig, and what is changed in it.
WIRINGS = {
    "board": ("simulated", {}),
    "mydaq": ("simulated-mydaq", {}),
    "mydaq-dump": ("simulated-mydaq", {"dump_relay": True}),
    "micro-coil": ("simulated-micro-coil", {}),
}
#: The judge's name for a rule -> a wiring, and the limit that makes this rule the first one to be met.
TIGHT = {
    "voltage": ("board", {"limits.voltage": "150 V"}),
    "shortest": ("board", {"limits.shortest": "60 us"}),
    "longest": ("board", {"limits.longest": "40 us"}),
    "interval": ("board", {"limits.interval": "6 s"}),
    "train-interval": ("board", {"limits.train_interval": "0.6 s"}),
    "peak-current": ("board", {"limits.peak_current": "200 A"}),
    "switch-voltage": ("board", {"limits.switch_voltage": "250 V"}),
    "sensor-voltage": ("board", {"limits.sensor_voltage": "1 V"}),
    "divider-input": ("board", {"instruments.mydaq.range": "2 V", "circuit.shunt": "1 mOhm"}),
    "current-input": ("board", {"instruments.mydaq.range": "2 V", "divider.ratio": 250}),
    "sampling": ("board", {"instruments.mydaq.rate": "50 kHz"}),
    "energy": ("board", {"coils.new.energy_limit": "3 J"}),
    "heat": ("board", {"limits.temperature_rise": "2 degC"}),
    "charge-power": ("board", {"charger.power": "4 W"}),
    "dump-power": ("board", {"charger.dump_power": "2 W"}),
    "micro-current": ("micro-coil", {"micro_coil.current_limit": "0.6 A"}),
    "longest-train": ("micro-coil", {"micro_coil.longest_train": "0.2 s"}),
    "highest-frequency": ("micro-coil", {"micro_coil.highest_frequency": "300 Hz"}),
}
_VOLTAGES, _DURATIONS = (30, 80, 140, 240, 300, 400), (10, 50, 50, 100, 300)
_HANDLING = ({"kind": "prompt", "text": "Touch the coil."}, {"kind": "wait", "time": "2 s"})


def rig_named(name):
    """One of `WIRINGS` or of `TIGHT`. It has no muscles, so that no fibre model has to run."""
    wiring, tight = TIGHT.get(name, (name, {}))
    builtin, settings = WIRINGS[wiring]
    return load_rig(builtin, tight) if wiring == "micro-coil" else bare(builtin, **settings, **tight)


class Monkey(Judged):
    """Runs a session of `steps` commands. `breaches` leaves out what the rig cannot notice.

    With `until`, it closes at the first breach: of any rule if that is True, or of the rule that it names.
    """

    def __init__(self, rig, out, seed, steps, faults=True, until=None, limits_of=None):
        self.rig, self.rng, self.left, self.counts = rig, random.Random(seed), steps, Counter()
        self._until, self._faults = until, faults_of(rig) if faults else []
        planned = [
            f"{self.rng.choice(self._faults)}@{trial}:{self.rng.choice(list(Phase))}"
            for trial in range(1, steps // 5 if faults else 0)
            if self.rng.random() < 0.1
        ]
        self.serve(prepare(blocks(_HANDLING[1]), out, rig, seed=seed, faults=planned, fast=True), limits_of)

    @property
    def breaches(self):
        return [breach for breach in self.judge.breaches if not excuse(breach, self.rig)]

    @property
    def fired(self):
        return self.judge.delivered

    def receive(self, message):
        self.counts[type(message).__name__] += 1

    def command(self, waited_for):
        if not waited_for and self.rng.random() < 0.9:
            return None
        self.left -= 1
        if self.left < 0 or (self._until and any(self._until in (True, b.rule) for b in self.breaches)):
            return m.Close()
        return self._sensible() if self.rng.random() < 0.7 else self._wild()

    def _block(self):
        pick = self.rng.choice
        if self.rng.random() < 0.15:
            changes = () if self.rig.micro_coil else ({"kind": "change", "coil": pick(["previous", "new"])},)
            return pick(_HANDLING + changes)
        if self.rig.micro_coil:
            common = {"amplitudes": [pick(["3 V", "10 V"])], "before": "0.05 s", "after": "0.05 s"}
            common |= {"check": "none", "repeats": 2, "interval": pick(["0.01 s", "1 s"])}
            train = {
                "frequencies": [pick(["100 Hz", "400 Hz", "2.4 kHz"])],
                "length": pick(["0.1 s", "1 s", "11 s"]),
            }
            return common | pick([train | {"kind": "micro-coil-block"}, {"kind": "micro-coil-pulses"}])
        voltages = [f"{pick((*_VOLTAGES, 405))} V" for _ in range(3)]
        duration, interval = f"{pick((*_DURATIONS, 5, 320))} us", pick(["0.3 s", "1 s", "1 s", "1 s", "6 s"])
        if self.rng.random() < 0.5:
            grid = {"voltages": sorted(set(voltages)), "durations": [duration], "order": "random"}
            return {"kind": "recruitment", "interval": interval, "repeats": pick([1, 2]), **grid}
        rate, recharge = pick([("1 Hz", True), ("2 Hz", False), ("8 Hz", False), ("15 Hz", False)])
        train = {"voltage": voltages[0], "duration": duration, "count": 3, "rate": rate, "recharge": recharge}
        return {"kind": "train", "interval": interval, **train}

    def _sensible(self):
        rng, status, prompt = self.rng, self.judge.status, self.judge.prompt
        if prompt:
            choices = prompt.ask.choices
            choice = rng.choice(choices) if rng.random() < 0.3 or choices[0] == STOP else choices[0]
            return m.Respond(prompt.number, Reply(choice))
        if status is None or status.state in (m.State.RUNNING, m.State.SECURING):
            return m.SetMonitor(False)
        if status.state == m.State.DISARMED:
            return m.Arm(status.conditions.coil)
        if status.ready:
            return m.Fire()
        if rng.random() < 0.3:
            return m.Charge(float(rng.choice(_VOLTAGES)), rng.choice(_DURATIONS) * 1e-6)
        return m.Run() if status.queue or status.block else m.Enqueue((self._block(),))

    def _wild(self):
        rng, status = self.rng, self.judge.status
        if self._faults and rng.random() < 0.04:
            with self.bench.lock:
                self.bench.begin(rng.choice(self._faults))
            return m.AddNote("a fault begins")
        volts = rng.choice([5.0, 80.0, 240.0, 300.0, 400.0, 401.0, 408.0, 1e4, -50.0, float("nan")])
        duration = rng.choice([1e-6, 10e-6, 50e-6, 50e-6, 300e-6, 301e-6, 1e-2, None, float("nan")])
        room = not status or len(status.queue) < 4
        keys = [0, *status.keys, status.block_key or 0] if status else [0]
        return rng.choice(
            [
                m.Arm(rng.choice(["new", "previous"])),
                m.Run(),
                m.Pause(),
                m.Stop(),
                m.Charge(volts, duration),
                m.Charge(volts, duration),
                m.Fire(),
                m.Fire(),
                m.Respond(rng.randrange(5), Reply("Done")),
                m.Exclude(rng.randrange(20), "at random", rng.random() < 0.5),
                m.Enqueue((self._block(),), rng.random() < 0.5) if room else m.Skip(0),
                m.Skip(rng.choice([None, 0, 7])),
                m.Repeat() if room else m.Skip(0),
                m.Skip(key=rng.choice(keys)),
                m.Move(rng.choice(keys), rng.choice([None, *keys])),
            ]
        )
