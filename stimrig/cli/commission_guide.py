"""The terminal's way through the steps of commissioning. On a simulated rig, nobody need be there."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from stimrig.cli.common import warn
from stimrig.cli.terminal import Display
from stimrig.commissioning import parts, values
from stimrig.commissioning.checks import begin_check, check_of, conclude_check
from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.commissioning.value_labels import values_in_use
from stimrig.commissioning.wiring import save_wiring
from stimrig.commissioning.wiring_draft import SCOPES, WIRINGS, WiredChannel, WiringDraft, list_attached
from stimrig.engine.messages import Message
from stimrig.errors import Fault, InputError, Refusal
from stimrig.files.schema import fold
from stimrig.launch.headless import HeadlessRunner, default_answer
from stimrig.launch.terminal_operator import TerminalOperator
from stimrig.presentation.formats import printable
from stimrig.protocol.steps import STOP, Ask, Reply
from stimrig.record.events import BlockStarted, Result
from stimrig.rig.commissioning import Standing, StepStatus
from stimrig.rig.config import load_rig
from stimrig.rig.locks import holding

#: What the simulated operator states where the simulated bench needs no value.
_REHEARSED = {"coil_in": "air", "divider.source_resistance": "0 Ohm"}
_SKIP, _SAVE = "Skip", "Save"


class _LeftOff(Exception):
    """The person has stopped, or a step has failed that later ones rest on."""


def _undashed(typed: str) -> str:
    return "" if typed == "-" else typed


def _say(text: str) -> None:
    warn(textwrap.fill(printable(text), 110, break_on_hyphens=False, break_long_words=False))


class TerminalGuide:
    """`wiring` and `simulated` are for a new file. `options` are those of each step's session."""

    def __init__(
        self,
        commissioning: Commissioning,
        wiring: str | None,
        simulated: bool,
        options: Mapping[str, Any],
    ) -> None:
        self._commissioning, self._wiring, self._options = commissioning, wiring, options
        self._simulated = simulated or options["fast"]
        if commissioning.begun:
            rig = commissioning.rig()
            if wiring:
                raise InputError(
                    f"--wiring is for a new file; change {commissioning.path} with --step wiring"
                )
            if not rig.simulated and (self._simulated or options["faults"]):
                raise InputError(
                    f'--simulated, --fast and --fault are for simulated rigs; "{rig.name}" is real'
                )
            self._simulated = rig.simulated
        at_terminal = bool(sys.stdin and sys.stdin.isatty())
        unattended = self._simulated and (options["fast"] or not at_terminal)
        self._person = None if unattended else TerminalOperator()

    def lead(self, names: Sequence[str]) -> None:
        """Take the steps that are named, or else each that is open, until one fails or the person stops."""
        commissioning, taken = self._commissioning, set[str]()
        try:
            if not commissioning.begun:
                warn("\n== Wiring and channels")
                self._conclude(self._wire())
                taken.add("wiring")
            named = {commissioning.status(name).step.name for name in names}

            def wanted(status: StepStatus) -> bool:
                again = self._options["faults"] and status.standing is Standing.PASSED
                return status.step.name in named if named else bool(status.open or again)

            while left := [
                each for each in commissioning.statuses() if wanted(each) and each.step.name not in taken
            ]:
                taken.add(left[0].step.name)
                if self._take(left[0]):
                    taken.clear()
        except (_LeftOff, EOFError, KeyboardInterrupt):
            if commissioning.begun:
                warn(f"\nTo go on from here: stimrig commission --rig {commissioning.path}\n")

    def _take(self, status: StepStatus) -> bool:
        """True if the rig file was made to agree with a measurement, so that steps are to be taken again."""
        step = status.step
        self._commissioning.check_turn(step.name)
        warn(f"\n== {printable(step.title)}")
        if status.standing is Standing.LAPSED:
            _say(status.detail)
        own = {"wiring": self._wire, "values": self._state_values, "parts": self._measure_parts}
        result = own[step.name]() if step.name in own else self._check(status)
        if result is None:
            return False
        self._conclude(result)
        if result.suggested:
            question = values.suggestion(result)
            if self._person is None:
                _say(question)
            elif self._ask(question, ("Leave it", "Use these")).choice == "Use these":
                values.accept_suggested(self._commissioning, result)
                return True
        if not (result.passed or step.optional):
            raise _LeftOff
        return False

    def _conclude(self, result: StepResult) -> None:
        _say(result.verdict)

    def _ask(self, text: str, choices: tuple[str, ...], fields: Mapping[str, str] | None = None) -> Reply:
        assert self._person is not None
        reply = self._person(Ask(printable(text, keep="\n"), choices=choices, fields=fields or {}))
        if reply is None or reply.choice == STOP:
            raise _LeftOff
        return reply

    def _form(
        self, text: str, labels: Mapping[str, str], typed: Mapping[str, str], save: Callable[..., StepResult]
    ) -> StepResult:
        """Ask for each key of `labels` until `save` takes them; after an error, for those at fault."""
        asked, typed = list(labels), dict(typed)
        while self._person:
            reply = self._ask(
                text, (_SAVE, "Change", STOP), {labels[key]: typed.get(key, "") for key in asked}
            )
            typed |= {key: _undashed(reply.values[labels[key]]) for key in asked}
            asked, text = list(labels), "Enter keeps a value, and a dash takes it out."
            try:
                if reply.choice == _SAVE:
                    return save(self._commissioning, typed)
            except InputError as error:
                named = [line.partition(":")[0] for line in str(error).splitlines()]
                asked = [key for key in labels if labels[key] in named] or asked
                text = f"{error}\n{text}"
        return save(self._commissioning, typed)

    def _state_values(self) -> StepResult:
        wanted = values.safety_values(self._commissioning)
        typed = {each.key: each.stated for each in wanted}
        if self._person is None:
            usual = values_in_use(load_rig(self._wiring) if self._wiring else self._commissioning.rig())
            typed = {key: text or usual.get(key) or _REHEARSED.get(key, "") for key, text in typed.items()}
        hints = "\n".join(f"  {each.label}: {each.hint}" for each in wanted)
        text = f"{values.INSTRUCTIONS}\n{hints}\n"
        return self._form(text, {each.key: each.label for each in wanted}, typed, values.save_values)

    def _measure_parts(self) -> StepResult:
        rig = self._commissioning.rig()
        labels = {each.key: each.label for each in parts.meter_readings(rig)}
        typed = parts.simulated_readings(rig) if rig.simulated else {}
        return self._form(
            f"{parts.INSTRUCTIONS}\nExpected: {parts.EXPECTED}", labels, typed, parts.save_parts
        )

    def _pick(self, text: str, options: Mapping[str, str], usual: str = "") -> str:
        """The key of the option whose number is typed."""
        keys = {str(number): key for number, key in enumerate(options, 1)}
        listed = "\n".join(f"  {number}. {options[key]}" for number, key in keys.items())
        default = next((number for number, key in keys.items() if key == usual), "")
        while (
            typed := self._ask(f"{text}\n{listed}", ("Next", STOP), {"Number": default}).values["Number"]
        ) not in keys:
            warn(f"Type a number from 1 to {len(keys)}.")
        return keys[typed]

    def _wire(self) -> StepResult:
        commissioning = self._commissioning
        if commissioning.begun:
            draft = WiringDraft.of(commissioning.rig())
        else:
            wiring = self._wiring or (
                self._pick("How is the rig wired?", WIRINGS) if self._person else "simulated"
            )
            draft = WiringDraft.new(wiring, commissioning.path.stem, self._simulated)
            if self._person:
                self._connect(draft)
        while self._person:
            rows = "\n".join(
                f"  {row.signal:13} {row.instrument:13} {row.terminal}" for row in draft.channels()
            )
            places = "\n".join(f"  {k.instrument} {k.key}: {k.value}" for k in draft.connections() if k.value)
            text = (
                f"{places}\n\n  {'Signal':14}{'Instrument':14}Terminal\n{rows}\n\nIs the rig wired like this?"
            )
            choice = self._ask(text, (_SAVE, "Channel", "Instruments", STOP)).choice
            try:
                if choice == _SAVE:
                    return save_wiring(commissioning, draft)
                self._change_channel(draft) if choice == "Channel" else self._connect(draft)
            except InputError as error:
                warn(printable(str(error), keep="\n"))
        return save_wiring(commissioning, draft)

    def _connect(self, draft: WiringDraft) -> None:
        commissioning = self._commissioning
        if draft.stimulator != "micro-coil":
            scopes = {"": "None", **SCOPES}
            draft.choose_scope(self._pick("Which oscilloscope is there?", scopes, draft.scope or "") or None)
        with holding(commissioning.rig(), commissioning.path) if commissioning.begun else nullcontext():
            attached = list_attached(draft.simulated)
        lines = ["Say where each instrument is found. Enter keeps a value, and a dash takes it out."]
        keys = {f"{each.instrument} {each.key}": each for each in draft.connections()}
        lines += dict.fromkeys(f"  {each.key}: {each.hint}" for each in keys.values() if each.hint)
        fields = {"name": draft.name} | {label: each.value for label, each in keys.items()}
        if draft.stimulator != "micro-coil":
            fields["dump relay (yes or no)"] = "yes" if draft.dump_relay else "no"
        typed = self._ask("\n".join([*lines, attached.summary()]), ("Next", STOP), fields).values
        draft.name = typed["name"]
        draft.dump_relay = fold(typed.get("dump relay (yes or no)", "no")).startswith("y")
        for label, each in keys.items():
            draft.connect(each.instrument, each.key, _undashed(typed[label]))

    def _change_channel(self, draft: WiringDraft) -> None:
        text = (
            "Name a signal to change or add: capacitor, current, sync, thermistor, charge, dump, interlock, "
            "gate, or a muscle. With no terminal, it is taken out."
        )
        fields = {"Signal": "", "Instrument": draft.samplers()[-1], "Terminal": ""}
        new = WiredChannel(*map(_undashed, self._ask(text, ("Next", STOP), fields).values.values()))

        def replaced(row: WiredChannel) -> bool:
            elsewhere = fold(row.signal) == "sync" and fold(row.instrument) != fold(new.instrument)
            return fold(row.signal) == fold(new.signal) and not elsewhere

        rows = [new if replaced(row) else row for row in draft.channels()]
        draft.map_channels(row for row in (rows if new in rows else [*rows, new]) if row.terminal)

    def _check(self, status: StepStatus) -> StepResult | None:
        """None if the person skips it."""
        commissioning, name, person = self._commissioning, status.step.name, self._person
        check = check_of(commissioning.rig(), name)
        _say(check.instructions)
        _say(f"Expected: {check.expected}")
        choices = ("Start", _SKIP, STOP) if status.step.optional else ("Start", STOP)
        if person and self._ask("Is all of that ready?", choices).choice == _SKIP:
            return None
        config = begin_check(commissioning, name, **self._options)
        if person and config.rig.simulated:
            _say("On this simulated rig, leave a meter's reading empty: the simulated meter gives it.")
        display = Display(False, person, sys.stderr)

        def answer(ask: Ask) -> Reply | None:
            if ask.topic == "fault":  # It ends the step, whether it was expected or not.
                return Reply(STOP)
            if ask.topic == "arm":  # Without the warnings that these very steps are unverified.
                ask = replace(ask, text=ask.text.rpartition("\n")[2])
            return person(ask) if person else None

        def show(message: Message) -> None:
            if not isinstance(message, BlockStarted | Result):
                display(message)

        runner = HeadlessRunner(config, answer if person else default_answer, show)
        try:
            runner.run()
        except (Fault, Refusal) as error:
            result = StepResult(False, str(error))
            commissioning.save(name, result)
            return result
        finally:
            display.clear()
            if runner.outcome.safe is not None:
                warn(runner.outcome.last_words)
        if (concluded := conclude_check(commissioning, name, config)) is None:
            raise _LeftOff
        return concluded


def commission(
    rig: str | Path,
    steps: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    wiring: str | None = None,
    simulated: bool = False,
    fast: bool = False,
    seed: int | None = None,
    faults: Iterable[str] = (),
) -> list[StepStatus]:
    """Lead through a rig file's open steps at the terminal, or those named; return how each step stands.

    Each has a `step.name`, a `standing` such as "passed", and a `detail`. The file may be new.
    """
    commissioning = Commissioning(Path(rig), settings or {})
    options = {"fast": fast, "seed": seed, "faults": list(faults)}
    TerminalGuide(commissioning, wiring, simulated, options).lead(
        [steps] if isinstance(steps, str) else steps
    )
    if not commissioning.begun:
        return []
    commissioning.write_record()
    return commissioning.statuses()
