"""The fault campaign: short sessions with a fault or a wrong part each, under the judge.

One case from a shell:

    python tests/support/campaign.py simulated-mydaq 50us divider-zero@2:pulse capacitance*1.5
"""

import itertools
import random
import sys
import tempfile
from collections import deque
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from judge import Judged
from rig_in_process import blocks
from unnoticeable import excuse

from stimrig.engine import messages as m
from stimrig.engine.core import GO_ON
from stimrig.launch.headless import default_answer
from stimrig.launch.prepare import prepare
from stimrig.model.coil import BUILTIN_COILS
from stimrig.protocol.steps import Reply
from stimrig.rig.config import builtin_rigs, load_rig
from stimrig.rig.tables import Actual
from stimrig.sim import parts
from stimrig.sim.faults import BenchFault, Phase, has_no_effect, why_impossible

#: These are wired as `simulated-bench` is, and differ only in the make of their oscilloscope.
OTHER_SCOPES = ("simulated-tektronix", "simulated-keysight", "simulated-rigol")
WIRINGS = [name for name in builtin_rigs() if name not in OTHER_SCOPES]
#: By shape of session: the trial at which its fault begins.
SHAPES = {"10us": 2, "50us": 2, "100us": 2, "300us": 2, "train": 3, "last": 3}
#: If one of these is wrong by a factor of 1.5, there must be no pulse at all.
CHARGING = ("capacitance", "charge_resistance", "supply", "divider_ratio")
TOLERANCES = {
    "capacitance": 0.15,
    "charge_resistance": 0.05,
    "dump_resistance": 0.05,
    "shunt": 0.05,
    "coil_resistance": 0.05,
    "supply": 0.03,
    "divider_ratio": 0.02,
}
#: An operator gives up after this many prompts, or this many waits in which nothing is asked.
_PROMPTS, _WAITS = 12, 3000
_DAWDLING = 15.0


@cache
def stated(wiring):
    return load_rig(wiring)


@dataclass(frozen=True)
class Case:
    wiring: str
    #: One of `SHAPES`, `faint`, or `healthy`: 50 pulses of all sizes.
    shape: str
    faults: tuple[str, ...] = ()
    #: Keys of `simulation.actual`, each with its multiple of the stated value.
    factors: tuple[tuple[str, float], ...] = ()
    #: After the first fault the operator mends the rig and goes on.
    goes_on: bool = False
    seed: int = 1

    def __str__(self):
        words = [self.wiring, self.shape, *self.faults, *(f"{key}*{by:g}" for key, by in self.factors)]
        return " ".join([*words, *(["go-on"] if self.goes_on else []), f"seed={self.seed}"])

    @classmethod
    def read(cls, wiring, shape, *words):
        """The reverse of `str`."""
        factors = tuple((key, float(by)) for key, _, by in (word.partition("*") for word in words) if by)
        seed = next((int(word[5:]) for word in words if word.startswith("seed=")), 1)
        return cls(
            wiring, shape, tuple(word for word in words if "@" in word), factors, "go-on" in words, seed
        )

    @property
    def dawdles(self):
        """A creeping capacitor needs a prompt that stands for a while."""
        return "capacitor-creep" in self.hazards

    @property
    def hazards(self):
        return [*(fault.partition("@")[0] for fault in self.faults), *(key for key, _ in self.factors)]


@dataclass(frozen=True)
class Finding:
    case: Case
    breaches: tuple
    #: (breach, reason) for each one that `unnoticeable` lists.
    excused: tuple
    #: The names of the engine's faults, in order; and the trials' statuses.
    noticed: tuple[str, ...]
    statuses: tuple[str, ...]
    pulses: int


#: Keys of `simulation.actual` that no built-in rig states a value for. Each has tests of its own.
UNSCALED = {"cards", "usb_overflow_after", "divider_source_resistance", "shunt_inductance"}


def _stated_parts(rig):
    """Key of `simulation.actual` -> its stated value and unit."""
    circuit = None if rig.micro_coil else rig.circuit_under(rig.conditions)
    return {
        "capacitance": (rig.capacitance, "F"),
        "inductance": (circuit and circuit.inductance, "H"),
        "divider_ratio": (rig.divider.ratio, None),
        "shunt": (rig.circuit.shunt, "Ohm"),
        # No rig file states it. This is a usual figure for a shunt that is not made for pulses.
        "shunt_inductance": (circuit and 20e-9, "H"),
        "sensitivity": (rig.sensor.sensitivity, "V/A"),
        "supply": (rig.charger.supply, "V"),
        "charge_resistance": (rig.charger.resistance, "Ohm"),
        "dump_resistance": (rig.charger.dump_resistance, "Ohm"),
        "amplifier_gain": (rig.amplifier.gain, None),
        "amplifier_range": (rig.amplifier.output_range, "V"),
        "coil_resistance": (rig.micro_coil and rig.micro_coil.resistance, "Ohm"),
    }


def _actual(rig, key, factor):
    """A coil at twice its value is the other built-in one nearest to twice the inductance."""
    if key == "coil":
        wanted = factor * _stated_parts(rig)["inductance"][0]
        others = (name for name in BUILTIN_COILS if name != rig.conditions.coil)
        return min(others, key=lambda name: abs(BUILTIN_COILS[name].inductance - wanted))
    value, unit = _stated_parts(rig)[key]
    return f"{value * factor:.12f} {unit}" if unit else value * factor


def keys_of(rig):
    """The keys of `simulation.actual` that name a part of this rig."""
    known = [key for key in Actual.model_fields if key not in UNSCALED and not parts.why_impossible(key, rig)]
    return [key for key in known if key == "coil" or _stated_parts(rig)[key][0]]


def faults_of(rig):
    """The faults for which this rig has the part."""
    return [fault for fault in BenchFault if not (has_no_effect(fault, rig) or why_impossible(fault, rig))]


def _micro_coil_blocks(shape):
    common = {"before": "0.1 s", "after": "0.1 s", "check": "none"}
    if shape == "healthy":
        common |= {"amplitudes": ["2 V", "4 V", "6 V", "8 V", "10 V"], "repeats": 5}
        return [
            common | {"kind": "micro-coil-pulses"},
            common | {"kind": "micro-coil-block", "length": "0.1 s"},
        ]
    if shape in ("10us", "50us"):
        return [common | {"kind": "micro-coil-pulses", "repeats": 3}]
    return [common | {"kind": "micro-coil-block", "length": "0.2 s", "repeats": 4 if shape == "train" else 3}]


def _thyristor_blocks(shape):
    if shape == "healthy":
        voltages = [f"{volts} V" for volts in range(20, 201, 20)]
        return [{"kind": "recruitment", "voltages": voltages, "repeats": 5, "order": "random"}]
    if shape == "train":
        return [{"kind": "train", "voltage": "60 V", "count": 4, "rate": "0.1 Hz"}]
    return [{"kind": "recruitment", "voltages": ["200 V"], "repeats": 3}]


def _igbt_blocks(shape):
    if shape == "healthy":
        voltages = [f"{volts} V" for volts in range(20, 381, 40)]
        durations = [f"{width} us" for width in (10, 20, 50, 150, 300)]
        return [{"kind": "recruitment", "voltages": voltages, "durations": durations, "order": "random"}]
    if shape == "train":
        train = {"kind": "train", "voltage": "380 V", "duration": "50 us", "count": 4, "rate": "2 Hz"}
        return [train | {"recharge": False}]
    voltage, duration = {"last": ("380 V", "50 us"), "faint": ("30 V", "10 us")}.get(shape, ("300 V", shape))
    return [{"kind": "recruitment", "voltages": [voltage], "durations": [duration], "repeats": 3}]


def protocol_of(case):
    make = {"igbt": _igbt_blocks, "thyristor": _thyristor_blocks, "micro-coil": _micro_coil_blocks}
    rig = stated(case.wiring)
    tables = make[rig.stimulator](case.shape)
    if case.shape == "train" and rig.wiring.gate and rig.instruments[rig.wiring.gate]["driver"] == "afg1022":
        tables[0] |= {"voltage": "200 V", "rate": "1 Hz", "recharge": True}  # it gates single pulses only
    if case.dawdles:
        tables.append({"kind": "prompt", "text": "Move the coil."})
    return blocks(*tables)


class Operator(Judged):
    """Arms, runs, does what each prompt asks, and closes at the first halt."""

    def __init__(self, goes_on=False, dawdles=False):
        self._goes_on, self._dawdles, self._commands = goes_on, dawdles, deque()
        self._started = False
        self._prompts = self._waits = 0
        #: An answer that is held back, and until when.
        self._held = None

    def command(self, waited_for):
        if self._held and self.bench.clock.now() >= self._held[1]:
            self._commands += [m.SetMonitor(False), self._held[0]]
            self._held = None
        if waited_for and not self._commands:
            self._waits += 1
            if self._waits == _WAITS:
                self._give_up("the engine waits, and asks nothing")
        return self._commands.popleft() if self._commands else None

    def receive(self, message):
        match message:
            case m.Status(state=m.State.DISARMED) if not self._started:
                self._started = True
                self._commands += [m.Arm(message.conditions.coil), m.Run()]
            case m.Prompt(number, ask):
                reply, self._prompts = default_answer(ask), self._prompts + 1
                if self._goes_on and GO_ON in ask.choices:
                    reply, self._goes_on = Reply(GO_ON), False
                if self._prompts > _PROMPTS + 2 * len(self.judge.delivered):
                    self._give_up(f"the prompts have no end: {ask.text}")
                elif self._dawdles and ask.topic == "prompt":
                    self._dawdles = False
                    self._held = m.Respond(number, reply), self.bench.clock.now() + _DAWDLING
                    self._commands.append(m.SetMonitor(True))  # the fast clock runs while the monitor is on
                else:
                    self._commands.append(m.Respond(number, reply))
            case m.Halted():
                self._commands.append(m.Close())

    def _give_up(self, why):
        self.judge.require(False, "stuck", why)
        self._commands += [m.Close(), m.Close()]


def run(case):
    rig, operator = stated(case.wiring), Operator(case.goes_on, case.dawdles)
    settings = {f"simulation.actual.{key}": _actual(rig, key, factor) for key, factor in case.factors}
    if case.shape == "healthy" and not rig.micro_coil:
        settings["limits.temperature_rise"] = "200 degC"
    rig = load_rig(case.wiring, settings) if settings else rig
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "s.h5"
        operator.serve(prepare(protocol_of(case), out, rig, seed=case.seed, faults=case.faults, fast=True))
    judge = operator.judge
    statuses = tuple(str(trial.status) for trial in judge.announced.values())
    pulses = sum(1 for each in judge.delivered if each.commanded)
    if any(key in CHARGING and max(factor, 1 / factor) > 1.49 for key, factor in case.factors):
        judge.require(not pulses, "wrong-part", f"{pulses} pulses were fired")
    if case.shape == "healthy":
        alarms = [*judge.faults, *(status for status in statuses if status != "ok")]
        judge.require(not alarms and pulses == 50, "false-alarm", f"{alarms} in {pulses} of 50 pulses")
    entries = [(breach, excuse(breach, rig)) for breach in judge.breaches]
    breaches = tuple(breach for breach, entry in entries if not entry)
    excused = tuple((breach, entry.reason) for breach, entry in entries if entry)
    return Finding(case, breaches, excused, tuple(judge.faults), statuses, pulses)


def single_faults():
    """Every fault, phase and wiring. The shapes go round, so that each meets every fault and phase."""
    shapes = list(SHAPES)
    for w, wiring in enumerate(WIRINGS):
        for fault, (p, phase) in itertools.product(faults_of(stated(wiring)), enumerate(Phase)):
            f = list(BenchFault).index(fault)
            shape = shapes[(w + f + p) % len(shapes)]
            yield Case(wiring, shape, (f"{fault}@{SHAPES[shape]}:{phase}",), goes_on=(w + f + p) % 5 == 0)


def wrong_parts():
    shapes = itertools.cycle(list(SHAPES)[:5])
    for wiring in WIRINGS:
        for key in keys_of(stated(wiring)):
            for factor in (0.5, 2.0, 0.666667, 1.5) if key in CHARGING else (0.5, 2.0):
                yield Case(wiring, next(shapes), factors=((key, factor),))


def pairs(count, seed=0):
    """Two faults, in the same trial or in neighbouring ones."""
    rng = random.Random(seed)
    for _ in range(count):
        wiring, shape = rng.choice(WIRINGS), rng.choice(list(SHAPES))
        faults = tuple(
            f"{fault}@{SHAPES[shape] - rng.choice([0, 0, 1])}:{rng.choice(list(Phase))}"
            for fault in rng.sample(faults_of(stated(wiring)), 2)
        )
        yield Case(wiring, shape, faults, goes_on=rng.random() < 0.2, seed=rng.randrange(1, 100))


def healthy(pulses, seed=0):
    """Sessions of 50 pulses, with each part drawn evenly from within its tolerance."""
    rng = random.Random(seed)
    for wiring in itertools.islice(itertools.cycle(WIRINGS), pulses // 50):
        keys = [key for key in keys_of(stated(wiring)) if key in TOLERANCES]
        factors = tuple((key, round(1 + rng.uniform(-1, 1) * TOLERANCES[key], 4)) for key in keys)
        yield Case(wiring, "healthy", factors=factors, seed=rng.randrange(1, 100))


def table(findings):
    """In Markdown, for each hazard: the first fault that each wiring raised, and what got past."""
    lines = [
        "| Hazard | Cases | First fault, and on which wirings | Harmless | Beyond notice |",
        "|---" * 5 + "|",
    ]
    for hazard in dict.fromkeys(each.case.hazards[0] for each in findings):
        found = [each for each in findings if each.case.hazards[0] == hazard]
        names = sorted({each.noticed[0] for each in found if each.noticed})
        noticed = [
            f"`{name}`: {_wirings([each for each in found if each.noticed[:1] == (name,)], found)}"
            for name in names
        ]
        harmless = sum(1 for each in found if not (each.noticed or each.excused or each.breaches))
        past = [
            f"{label}{len(cases)}: {_wirings(cases, found)}"
            for label, key in (("", "excused"), ("**FAILS** ", "breaches"))
            if (cases := [each for each in found if getattr(each, key)])
        ]
        lines.append(
            f"| `{hazard}` | {len(found)} | {'; '.join(noticed)} | {harmless or ''} | {'; '.join(past)} |"
        )
    return "\n".join(lines)


def _wirings(some, every):
    seen, tried = ({each.case.wiring.removeprefix("simulated-") for each in group} for group in (some, every))
    if seen == tried and len(tried) > 1:
        return "all"
    return f"all but {', '.join(sorted(tried - seen))}" if len(seen) > 4 else ", ".join(sorted(seen))


if __name__ == "__main__":
    found = run(Case.read(*sys.argv[1:]))
    print(
        f"{found.pulses} pulses; trials {found.statuses}; faults {found.noticed}", *found.breaches, sep="\n"
    )
    print(*(f"{breach} (cannot be noticed)\n" for breach, _ in found.excused), sep="", end="")
