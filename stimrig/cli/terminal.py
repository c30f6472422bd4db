"""A run as the terminal shows it, and the person at the terminal as its operator."""

import shutil
import sys
from dataclasses import replace
from typing import Any, TextIO

from stimrig.cli.common import print_json, warn
from stimrig.engine import messages as m
from stimrig.errors import StimrigError
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.headless import HeadlessRunner, Operator, check_outcome, default_answer
from stimrig.launch.terminal_operator import TerminalOperator
from stimrig.presentation.events import event_text, stimulus
from stimrig.presentation.formats import figure, printable, time_left
from stimrig.presentation.terms import M_WAVE
from stimrig.record import events as e
from stimrig.record.commands import recorded_command
from stimrig.rig.warnings import warning_lines
from stimrig.trial import Trial

#: The events that --json prints beside the trials: their names, and their keys after the time.
_RECORDS: dict[type, tuple[str, tuple[str, ...]]] = {
    e.Faulted: ("fault", ("name", "message", "advice")),
    e.Note: ("note", ("text", "author")),
    e.Result: ("result", ("kind", "summary", "ok", "data")),
    e.BlockStarted: ("block", ("name",)),
    e.Answer: ("answer", ("topic", "question", "choice")),
    e.Ended: ("ended", ("outcome", "message")),
}


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else float(f"{value * factor:.9g}")


def trial_record(trial: Trial) -> dict[str, Any]:
    return {
        "event": "trial",
        "trial": trial.number,
        "block": trial.block,
        "status": trial.status,
        "time_s": trial.time,
        "set_voltage_v": trial.set_voltage,
        "initial_voltage_v": trial.initial_voltage,
        "final_voltage_v": trial.final_voltage,
        "duration_us": _scaled(trial.duration, 1e6),
        "energy_j": trial.energy,
        "peak_current_a": trial.peak_current,
        "intensity": trial.intensity,
        "temperature_rise_k": trial.temperature_rise,
        "amplitude_mv": {name: size * 1e3 for name, size in trial.amplitudes.items()},
        "quality": trial.labels.get("quality", {}),
        "predicted_mv": {name: size * 1e3 for name, size in trial.predicted.items()},
    }


def _record(event: m.Message) -> dict[str, Any] | None:
    if isinstance(event, Trial):
        return trial_record(event)
    if isinstance(event, e.Event) and type(event) in _RECORDS:
        name, keys = _RECORDS[type(event)]
        return {"event": name, "time_s": event.time} | {key: getattr(event, key) for key in keys}
    return None


def _line(event: m.Message) -> str | None:
    match event:
        case Trial():
            given = "".join(f"{part:>10}" for part in stimulus(event, "V"))
            responses = "".join(
                f"  {name} {figure(size, 1e3) or '–':>6} mV" for name, size in event.amplitudes.items()
            )
            status = "" if event.status == "ok" else f"  {event.status}"
            dirt = "".join(
                f"  {name}: {' '.join(words)}" for name, words in event.labels.get("quality", {}).items()
            )
            return f"{event.number:4d}{given}{responses}{status}{dirt}"
        case e.Note(text=m.NOT_SAFE | m.UNTESTED):
            return None  # the run's last line says it
        case e.Note(author="stimrig") if event.text.startswith("Refused: "):
            return None  # and this
        case e.Note() | e.Result() | e.Faulted():
            return event_text(event)
        case m.Refused():
            return event.message
        case e.BlockStarted():
            return f"== {event.name}"
        case e.Answer() if recorded_command(event):
            return event_text(event)
        case e.Answer() if event.topic not in ("fault", "arm"):
            return f"{event.question} [{event.choice}]"
    return None


class Display:
    """Events as lines, over one line of status on a terminal."""

    def __init__(self, as_json: bool, operator: TerminalOperator | None, file: TextIO | None = None) -> None:
        self._json, self._operator, self._file = as_json, operator, file
        self._status = ""
        self._activity = self._departure = ""
        self._named = False
        self.last_trial: int | None = None
        #: The name of each fault that was shown, by its words.
        self.faults: dict[str, str] = {}

    def __call__(self, message: m.Message) -> None:
        if isinstance(message, Trial):
            self.last_trial = message.number
            if message.amplitudes and not (self._json or self._named):
                self._named = True
                self.clear()
                print(f"Each trial: its stimulus, then each muscle's {M_WAVE}.", file=self._file)
        if isinstance(message, e.Faulted):
            self.faults[f"{message.message} {message.advice}".strip()] = message.name
        if isinstance(message, m.Dismissed) and self._operator:
            self._operator.withdraw()
        if isinstance(message, m.Status):
            self._show_status(message)
        elif isinstance(message, m.Silent):
            self.clear()
            warn(f"\aALARM: {m.ENGINE_SILENT}" if message.silent else "The engine answers again.")
        elif line := _line(message):
            self.clear()
            if isinstance(message, e.Faulted) or (self._json and isinstance(message, e.Note | m.Refused)):
                warn(printable(line))
            elif not self._json:
                print(printable(line), file=self._file, flush=True)
        if self._json and (record := _record(message)):
            print_json(record)

    def _show_status(self, status: m.Status) -> None:
        departure = f'Block "{status.block}" runs with {status.departure}.' if status.departure else ""
        if departure not in ("", self._departure):
            self._departure = departure
            self.clear()
            warn(printable(departure))
        cooling = status.activity.startswith("Waiting for the coil")
        if not sys.stderr.isatty():
            if cooling and not self._activity.startswith("Waiting for the coil"):
                warn(status.activity)
            self._activity = status.activity
        elif self._operator and self._operator.asking:
            self.clear()
        else:
            volts = "SAFE" if status.safe else "? V" if status.voltage is None else f"{status.voltage:z.0f} V"
            left = time_left(status.seconds_left, *status.range_left)
            progress = f"{status.done}/{status.total}, {left} left. " if status.total else ""
            text = f"[{volts}] {progress}{status.activity}"
            text = text[: shutil.get_terminal_size().columns - 1]
            print(f"\r{text:{len(self._status)}}", end="", file=sys.stderr, flush=True)
            self._status = text

    def clear(self) -> None:
        if self._status:
            print(f"\r{'':{len(self._status)}}\r", end="", file=sys.stderr, flush=True)
            self._status = ""


def without_repeats(operator: Operator) -> Operator:
    """The question after a fault is worded as the fault, which the terminal has just shown."""
    return lambda ask: operator(replace(ask, text="See the fault above.") if ask.topic == "fault" else ask)


def run_in_terminal(config: EngineConfig, as_json: bool = False) -> int:
    """Run a session to its end, and return the exit code."""
    operator = None if config.rig.simulated else TerminalOperator()
    kind = "SIMULATED" if config.rig.simulated else "REAL"
    run = f"{config.protocol.name} on {config.rig.name} ({kind}), seed {config.seed}"
    warn(f"{run}. Ctrl-C stops and makes safe.")
    for line in warning_lines(config.rig):
        warn(line)
    display = Display(as_json, operator)
    runner = HeadlessRunner(config, without_repeats(operator) if operator else default_answer, display)
    outcome = runner.outcome
    try:
        runner.run()
    finally:
        display.clear()
        finished = outcome.halted.outcome == "finished"
        if outcome.safe is not None:
            rest = "." if finished else "; --resume continues it."
            warn(f"{outcome.last_words} The session is in {config.out}{rest}")
    if name := display.faults.get(outcome.halted.message):
        raise StimrigError(f"the run was stopped by a fault ({name})")
    check_outcome(outcome)
    for fault in config.faults:
        if finished and display.last_trial and fault.trial > display.last_trial:
            warn(f"The fault {fault} never began: the last trial was {display.last_trial}.")
    for summary in outcome.failed.values():
        warn(f"stimrig: a check failed: {summary}")
    return int(bool(outcome.failed) or not finished)
