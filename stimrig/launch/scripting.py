"""Running and checking protocols from Python."""

import inspect
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from typing import Any

from stimrig import log
from stimrig.engine.dry_run import RunEstimate, estimate_run
from stimrig.engine.messages import ENGINE_SILENT, Dismissed, Message, Silent
from stimrig.errors import InputError
from stimrig.launch.headless import HeadlessRunner, Operator, check_outcome, default_answer
from stimrig.launch.prepare import choose, prepare
from stimrig.launch.terminal_operator import TerminalOperator
from stimrig.protocol.blocks.scripted import Scripted
from stimrig.protocol.file import Protocol, protocol_from
from stimrig.protocol.steps import Step
from stimrig.record.session import Session, open_session
from stimrig.rig.config import RigFile
from stimrig.trial import Trial

Steps = Generator[Step, Any, None]


def check(
    protocol: str | Path | Protocol,
    rig: str | Path | RigFile | None = None,
    settings: Mapping[str, Any] | None = None,
) -> RunEstimate:
    """The dry run: a plan with `pulses` and `seconds`. Raises `Refusal` if the rig cannot do it safely."""
    protocol, chosen = choose(protocol, rig, settings or {})
    return estimate_run(chosen, protocol)


def run(
    protocol: str | Path | Protocol | Steps | Callable[[], Steps],
    out: str | Path,
    rig: str | Path | RigFile | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    fast: bool = False,
    resume: bool = False,
    repeat_unknown: bool = False,
    overwrite: bool = False,
    faults: Iterable[str] = (),
    truth: str | Path | None = None,
    operator: Operator | None = None,
    on_trial: Callable[[Trial], None] | None = None,
) -> Session:
    """Run a protocol in the engine's own process, and return the session.

    `protocol` is a file, a built-in name, or a generator that yields steps and is sent their results. A run
    that a fault stops returns too, with the `outcome` "fault". `operator` answers the prompts: by default the
    person at the terminal, or on a simulated rig each prompt's first choice. `on_trial` gets each new trial
    once it is on disk.
    """
    log.start("script", own_process=False)
    log.logger.info("stimrig.run, into %s", out)
    steps = protocol() if callable(protocol) else protocol
    if inspect.isgenerator(steps):
        name = steps.__name__
        chosen: Any = protocol_from({"name": name, "block": [Scripted(name=name)]})
    elif isinstance(steps, str | Path | Protocol):
        chosen, steps = steps, None  # type: ignore[assignment]
    else:
        raise InputError("a protocol is a file, a built-in name, or a generator that yields steps")
    options = {"fast": fast, "repeat_unknown": repeat_unknown, "overwrite": overwrite}
    truth = Path(truth) if truth else None
    config = prepare(chosen, Path(out), rig, settings, seed, faults, resume, truth=truth, **options)
    if operator is None:
        operator = default_answer if config.rig.simulated else TerminalOperator()

    def show(message: Message) -> None:
        if isinstance(message, Trial) and on_trial:
            on_trial(message)
        elif isinstance(message, Dismissed) and isinstance(operator, TerminalOperator):
            operator.withdraw()
        elif isinstance(message, Silent) and message.silent:
            print(f"\a{ENGINE_SILENT}", file=sys.stderr, flush=True)

    runner = HeadlessRunner(config, operator, show, steps)  # type: ignore[arg-type]
    try:
        outcome = runner.run()
    except Exception:
        log.logger.exception("The run failed")
        raise
    finally:
        if runner.outcome.safe is False:
            warnings.warn(runner.outcome.last_words, stacklevel=2)
    if outcome.halted.outcome != "fault":
        check_outcome(outcome)
    return open_session(out)
