"""A run as the terminal shows it, and the person at the terminal as its operator."""

import shutil
import sys
from typing import Any

from stimrig.cli.common import print_json, warn
from stimrig.engine import messages as m
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.headless import HeadlessRunner, check_outcome, default_answer
from stimrig.launch.terminal_operator import TerminalOperator
from stimrig.presentation.events import event_text, stimulus
from stimrig.presentation.formats import length
from stimrig.record import events as e
from stimrig.trial import Trial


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
        "predicted_mv": {name: size * 1e3 for name, size in trial.predicted.items()},
    }


def _record(event: m.Message) -> dict[str, Any] | None:
    match event:
        case Trial():
            return trial_record(event)
        case e.Faulted(time, name, message, advice):
            return {"event": "fault", "time_s": time, "name": name, "message": message, "advice": advice}
        case e.Note(time, text, author):
            return {"event": "note", "time_s": time, "text": text, "author": author}
        case e.Result(time, kind, summary, ok, data):
            return {
                "event": "result",
                "time_s": time,
                "kind": kind,
                "summary": summary,
                "ok": ok,
                "data": data,
            }
        case e.BlockStarted(time, _, name):
            return {"event": "block", "time_s": time, "name": name}
        case e.Answer(time, topic, question, choice):
            return {"event": "answer", "time_s": time, "topic": topic, "question": question, "choice": choice}
        case e.Ended(time, outcome, message):
            return {"event": "ended", "time_s": time, "outcome": outcome, "message": message}
    return None


def _line(event: m.Message) -> str | None:
    match event:
        case Trial():
            given = "".join(f"{part:>9}" for part in stimulus(event, "V"))
            responses = "".join(f"  {name} {size * 1e3:5.2f} mV" for name, size in event.amplitudes.items())
            return f"{event.number:4d}{given}{responses}{'' if event.status == 'ok' else f'  {event.status}'}"
        case e.Note(text=m.NOT_SAFE | m.UNTESTED):
            return None  # the run's last line says it
        case e.Note() | e.Result() | e.Faulted():
            return event_text(event)
        case m.Refused():
            return event.message
        case e.BlockStarted():
            return f"== {event.name}"
        case e.Answer() if event.topic not in ("fault", "arm"):
            return f"{event.question} [{event.choice}]"
    return None


class Display:
    """Events as lines, over one line of status on a terminal."""

    def __init__(self, as_json: bool, operator: TerminalOperator | None) -> None:
        self._json, self._operator = as_json, operator
        self._status = ""
        self._activity = ""
        self.last_trial: int | None = None

    def __call__(self, message: m.Message) -> None:
        if isinstance(message, Trial):
            self.last_trial = message.number
        if isinstance(message, m.Dismissed) and self._operator:
            self._operator.withdraw()
        if isinstance(message, m.Status):
            self._show_status(message)
        elif isinstance(message, m.Silent):
            self.clear()
            warn(f"\aALARM: {m.ENGINE_SILENT}" if message.silent else "The engine answers again.")
        elif line := _line(message):
            self.clear()
            line = "".join(character if character.isprintable() else " " for character in line)
            if not self._json:
                print(line, flush=True)
            elif isinstance(message, e.Faulted | e.Note | m.Refused):
                warn(line)
        if self._json and (record := _record(message)):
            print_json(record)

    def _show_status(self, status: m.Status) -> None:
        cooling = status.activity.startswith("Waiting for the coil")
        if not sys.stderr.isatty():
            if cooling and not self._activity.startswith("Waiting for the coil"):
                warn(status.activity)
            self._activity = status.activity
        elif self._operator and self._operator.asking:
            self.clear()
        else:
            volts = "SAFE" if status.safe else "? V" if status.voltage is None else f"{status.voltage:.0f} V"
            left = length(status.seconds_left)
            text = f"[{volts}] {status.done}/{status.total}, {left} left. {status.activity}"
            text = text[: shutil.get_terminal_size().columns - 1]
            print(f"\r{text:{len(self._status)}}", end="", file=sys.stderr, flush=True)
            self._status = text

    def clear(self) -> None:
        if self._status:
            print(f"\r{'':{len(self._status)}}\r", end="", file=sys.stderr, flush=True)
            self._status = ""


def run_in_terminal(config: EngineConfig, as_json: bool = False) -> int:
    """Run a session to its end, and return the exit code."""
    operator = None if config.rig.simulated else TerminalOperator()
    kind = "SIMULATED" if config.rig.simulated else "REAL"
    run = f"{config.protocol.name} on {config.rig.name} ({kind}), seed {config.seed}"
    warn(f"{run}. Ctrl-C stops and makes safe.")
    display = Display(as_json, operator)
    runner = HeadlessRunner(config, operator or default_answer, display)
    outcome = runner.outcome
    try:
        runner.run()
    finally:
        display.clear()
        finished = outcome.halted.outcome == "finished"
        if outcome.safe is not None:
            rest = "." if finished else "; --resume continues it."
            warn(f"{outcome.last_words} The session is in {config.out}{rest}")
    check_outcome(outcome)
    for fault in config.faults:
        if finished and display.last_trial and fault.trial > display.last_trial:
            warn(f"The fault {fault} never began: the last trial was {display.last_trial}.")
    for summary in outcome.failed.values():
        warn(f"stimrig: a check failed: {summary}")
    return int(bool(outcome.failed) or not finished)
