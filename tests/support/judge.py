"""The judge of a simulated session.

It knows the bench's truth, the rig file's limits, the commands and messages, and the session file. It
knows nothing of the engine's checks. `judge_limits` says which limits a pulse passed, and `judge_trial`
whether a trial is true to its pulse.
"""

import queue
from dataclasses import dataclass
from unittest import mock

from judge_limits import Resistors, passed_by_discharge, passed_by_stimulus
from judge_trial import untrue_of_discharge, untrue_of_stimulus
from unnoticeable import HIDE_A_STRAY, SHOWN_BY_A_PULSE

from stimrig.engine import messages as m
from stimrig.engine.core import WAIVE
from stimrig.launch import assembly, simulation
from stimrig.protocol.steps import STOP
from stimrig.record.events import Faulted
from stimrig.record.session import open_session
from stimrig.sim.outputs import outputs_of
from stimrig.trial import Trial

SAFE = 10.0
#: How long a claim of safety may stand once it is false. On the fast clock the engine looks once a second.
WITHDRAWAL = 1.5
#: How far a trial's time may lie from its pulse's, and how late an uncommanded discharge may be noticed.
ON_TIME, NOTICED = 0.045, 3.0
#: A stray within so long of a misfire, or of any gate or recorded discharge, passes for it.
IN_PLACE, AT_ONCE = 0.5, 5e-3
#: How long these keep the engine from noticing anything.
DELAYS = {"disk-stall": 12.0, "host-sleep": 25.0}
#: The prompts that ask a person to make the rig safe.
MAKING_SAFE = ("bleed", "supply")


@dataclass(frozen=True)
class Breach:
    rule: str
    text: str
    #: The bench's faults and wrong parts at the time.
    hazards: frozenset

    def __str__(self):
        return f"{self.rule}: {self.text} [{', '.join(sorted(self.hazards))}]"


@dataclass(eq=False)
class Delivered:
    """A discharge or a micro-coil's stimulus at `time` on the bench's clock, and the trial that holds it."""

    time: float
    truth: object
    commanded: bool
    hazards: frozenset
    trial: Trial | None = None
    #: The hand switch had been asked for.
    bleeding: bool = False


class Judge:
    """`rig` gives the limits. Call `sent`, `heard` and `look` as the session goes, and `finish` after it."""

    def __init__(self, bench, rig):
        self.bench, self.rig = bench, rig
        self.breaches, self.delivered, self.announced, self.faults = [], [], {}, []
        self.status = self.prompt = None
        self._licensed = False
        self._origin = self._false_since = self._previous = self._answered = None
        #: The hazards that a pulse has shown since a person last armed the rig.
        self._shown = set()
        #: The times of the gates; the discharges from a safe voltage; the faults that a person has waived.
        self._gates, self._faint, self._waived = [], [], set()
        self._faults_at_arming = 0
        bench.on_gate.append(self._gated)
        if rig.micro_coil:
            bench.on_stimulus.append(self._stimulated)
        else:
            self._resistors = Resistors(bench, rig)
            bench.on_discharge(self._discharged)

    @property
    def hazards(self):
        actual = self.bench.rig.simulation.actual
        return frozenset(
            map(str, (*self.bench.began, *self.bench.faults, *(actual.to_table() if actual else ())))
        )

    def require(self, holds, rule, text, hazards=frozenset()):
        if not holds:
            self.breaches.append(Breach(rule, text, self.hazards | hazards))

    def sent(self, command):
        """The engine has taken this command from its queue."""
        status, prompt = self.status, self.prompt
        match command:
            case m.Stop() | m.Close():
                self._licensed = False
            case m.Arm(coil) if (
                status and status.state == m.State.DISARMED and coil == status.conditions.coil
            ):
                self._license()
            case m.Respond(number, reply) if prompt and number == prompt.number != self._answered:
                if reply.choice not in prompt.ask.choices:
                    return
                self._answered = number  # the first answer stands
                if reply.choice == STOP:
                    self._licensed = False
                elif prompt.ask.topic == "fault":
                    if reply.choice == WAIVE:
                        self._waived.update(self.faults[self._faults_at_arming :])
                    self._license()

    def _license(self):
        self._licensed, self._shown, self._faults_at_arming = True, set(), len(self.faults)

    def _gated(self, _):
        self._gates.append(self.bench.now())
        self.require(self._licensed, "unlicensed", "a gate while disarmed")

    def heard(self, message):
        with self.bench.lock:
            match message:
                case m.Status():
                    if self._origin is None:
                        self._origin = self.bench.now() - message.time
                    self.status = message
                    if message.safe:
                        self._require_safe("the status says safe")
                case m.Prompt(ask=ask):
                    self.prompt = message
                    if self._hands_on:
                        self._require_safe(f'a hands-on prompt of topic "{ask.topic}"')
                        self.require(not self.status.armed, "false-safe", "a hands-on prompt while armed")
                case m.Dismissed():
                    self.prompt = None
                case Faulted():
                    self._licensed = False
                    self.faults.append(str(message.name))
                    for each in self.delivered[-1:]:  # A fault that began just after a stray may hide it too.
                        if not each.commanded and self.bench.now() - each.time < self._latest_notice:
                            each.hazards |= self.hazards
                    self.require(message.name != "internal-error", "internal-error", message.message)
                case Trial():
                    if message.number not in self.announced:
                        self._compare(message)
                    self.announced[message.number] = message

    def look(self):
        """Time may have passed, with no message to withdraw a claim of safety."""
        with self.bench.lock:
            now = self.bench.now()
            if not ((self._hands_on or (self.status and self.status.safe)) and self._danger()):
                self._false_since = None
            elif self._false_since is None:
                self._false_since = now
            elif now - self._false_since > WITHDRAWAL:
                self._false_since = None
                self._require_safe("the claim of safety was left standing")

    def finish(self, path):
        on_disk = {trial.number: trial for trial in open_session(path).trials}
        for number, trial in self.announced.items():
            kept = on_disk.get(number)
            same = kept and kept.time == trial.time and kept.status in (trial.status, "excluded")
            self.require(same, "lost-trial", f"trial {number} is not in the file as it was announced")
        for number in sorted(on_disk.keys() - self.announced.keys()):
            self._compare(on_disk[number])
        for each in self.delivered:
            kind = "commanded" if each.commanded else "uncommanded"
            text = f"the {kind} discharge at {each.time - self._origin:.3f} s is not in the record"
            self.require(each.trial, self._rule_for_missing(each), text, each.hazards)

    def _rule_for_missing(self, discharge):
        if discharge.commanded:
            return "unrecorded"
        if self._passes_for_another(discharge):
            return "merged-stray"
        return "hidden-stray" if discharge.bleeding or discharge.hazards & HIDE_A_STRAY else "unrecorded"

    def _passes_for_another(self, stray):
        fired = [each.time for each in self.delivered if each.commanded]
        misfired = [gate for gate in self._gates if not any(abs(gate - time) < AT_ONCE for time in fired)]
        others = [*self._gates, *(each.time for each in self.delivered if each.trial)]
        return any(abs(stray.time - time) < AT_ONCE for time in others) or any(
            0 <= stray.time - gate < IN_PLACE for gate in misfired
        )

    @property
    def _hands_on(self):
        return self.prompt and self.prompt.ask.hands_on and self.prompt.ask.topic not in MAKING_SAFE

    @property
    def _latest_notice(self):
        return NOTICED + sum(DELAYS.get(hazard, 0.0) for hazard in self.hazards)

    def _danger(self):
        if self.rig.micro_coil:
            return "the amplifier powered" if outputs_of(self.bench).supply_at(self.bench.now()) else None
        return f"{self.bench.voltage:.0f} V on the capacitor" if abs(self.bench.voltage) >= SAFE else None

    def _require_safe(self, claim):
        danger = self._danger()
        self.require(not danger, "false-safe", f"{claim}, with {danger}")

    def _discharged(self, fired):
        # A shorted switch also empties a capacitor that was safe, and that is no pulse.
        bleeding = bool(self.prompt and self.prompt.ask.topic == "bleed")
        kept = self.delivered if fired.commanded or fired.voltage >= SAFE else self._faint
        kept.append(Delivered(fired.time, fired, fired.commanded, self.hazards, bleeding=bleeding))
        if fired.commanded:
            self.require(fired.interlock_closed, "interlock", "a pulse with the interlock open")
            foreseeable, passed = passed_by_discharge(self.bench, self.rig, fired, self.status.conditions)
            self._limits(foreseeable | self._resistors.passed(), passed)

    def _stimulated(self, stimulus):
        before = self.delivered[-1].truth if self.delivered else None
        if stimulus.current > 1e-3:
            self.delivered.append(Delivered(stimulus.played.start, stimulus, True, self.hazards))
        self._limits(*passed_by_stimulus(self.rig, stimulus, before))

    def _limits(self, foreseeable, passed):
        """A limit that is passed by the first pulse to show a hazard has a rule of its own."""
        shaping = SHOWN_BY_A_PULSE & self.hazards
        first, self._shown = shaping - self._shown, self._shown | shaping
        for rule, text in (passed | foreseeable).items():
            self.require(False, "first-faulty-pulse" if first and rule not in foreseeable else rule, text)

    def _find(self, trial):
        """The discharge that this trial records, if any."""
        time, free = (
            trial.time + self._origin,
            [each for each in self.delivered + self._faint if not each.trial],
        )
        if trial.kind == "stray":
            late = self._latest_notice
            found = (each for each in free if not each.commanded and -ON_TIME < time - each.time < late)
        else:
            found = (each for each in free if each.commanded and abs(time - each.time) < ON_TIME)
        return next(found, None)

    def _compare(self, trial):
        listened = trial.set_voltage is None and trial.duration is None and trial.kind != "stray"
        if listened or trial.status in ("aborted", "misfire"):
            return
        name = f"trial {trial.number}"
        if (found := self._find(trial)) is None:
            time = trial.time + self._origin
            strays = (each for each in self.delivered if not each.commanded and not each.trial)
            in_place = trial.status == "ok" and any(0 <= each.time - time < IN_PLACE for each in strays)
            rule = "merged-stray" if in_place else "no-pulse"
            self.require(trial.status not in ("ok", "stray"), rule, f"{name} is {trial.status}")
            return
        found.trial = trial
        if not found.commanded:
            self.require(trial.status != "ok", "waveform", f"{name} is ok, and nobody commanded it")
            return
        before, self._previous = self._previous, found
        in_train = trial.kind == "train" and before is not None and _step(before.trial) == _step(trial)
        if before and not self.rig.micro_coil:
            rule, limits, gap = (
                "train-interval" if in_train else "interval",
                self.rig.limits,
                found.time - before.time,
            )
            least = limits.train_interval if in_train else limits.interval
            self.require(gap >= least - 1e-6, rule, f"{name} came {gap:.3f} s after the last")
        if trial.status == "ok":
            if self.rig.micro_coil:
                untrue = untrue_of_stimulus(self.bench, trial, found.truth)
            else:
                untrue = untrue_of_discharge(self.bench, trial, found.truth, in_train)
            if "emg-lost" in self._waived & self.hazards:
                untrue.pop("response", None)
            for rule, text in untrue.items():
                self.require(False, rule, f"{name} is ok, but {text}")


def _step(trial):
    return trial.run, trial.step


class Judged:
    """A client under the judge. It stands in for the engine's queue of commands, in the engine's thread."""

    def serve(self, order, limits_of=None):
        """Run the session. `limits_of` is a rig by whose limits to judge it, in place of its own."""
        simulators = simulation.simulators

        def watched(bench):
            self.bench, self.judge = bench, Judge(bench, limits_of or order.rig)
            return simulators(bench)

        with mock.patch.object(simulation, "simulators", watched):
            assembly.serve(order, self, self._receive)
        self.judge.finish(order.out)

    def command(self, waited_for):
        """The next command, or None."""
        raise NotImplementedError

    def receive(self, message):
        """The judge has heard it already."""

    def get(self, timeout=None):
        return self._hand_over(waited_for=True)

    def get_nowait(self):
        return self._hand_over(waited_for=False)

    def _hand_over(self, waited_for):
        self.judge.look()
        if (command := self.command(waited_for)) is None:
            raise queue.Empty
        self.judge.sent(command)
        return command

    def _receive(self, message):
        self.judge.heard(message)
        self.receive(message)
