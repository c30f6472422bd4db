"""The `stimrig` command. A command's module is imported only when it is chosen, so help is instant.

Each module has `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from stimrig import __version__
from stimrig.errors import StimrigError

# Words typed -> (module in this package, summary). A group has no module.
COMMANDS: dict[str, tuple[str | None, str]] = {
    "demo": ("demo", "run a simulated experiment, from the first pulse to the fits"),
    "init": ("init", "write example rig and protocol files to edit"),
    "doctor": ("doctor", "report what is installed and connected; never charges or fires"),
    "commission": ("commission", "set a rig up and check it step by step, saving each result in its file"),
    "check": ("check", "dry-run a protocol against a rig's limits, and give its length"),
    "run": ("run", "run a protocol and record the session"),
    "replay": ("replay", "open a session in the window, with play, step and seek"),
    "trials": ("trials", "print a session's trials as CSV"),
    "fit": ("fit", "fit recruitment curves to a session or a table"),
    "strength-duration": ("strength_duration", "fit rheobase and time constant"),
    "import": ("import_", "turn another program's recording into a session"),
    "stats": ("stats", "statistics across animals"),
    "report": ("report", "write an HTML report of a session or a cohort"),
    "export": ("export", "write a session as NWB, CSV, xlsx or MATLAB"),
    "bench": (None, "oscilloscope captures, calibration and heat"),
    "bench read": ("bench_read", "describe a saved capture"),
    "bench check": ("bench_check", "check a saved capture against the commanded pulse"),
    "bench calibrate": ("bench_calibrate", "calibrate the divider and the shunt, step by step"),
    "bench save": ("bench_save", "save a session's fitted circuit or heat constants to a rig file"),
    "model": (None, "the biophysical model"),
    "model pulse": ("model_pulse", "one discharge of the circuit"),
    "model threshold": ("model_threshold", "a scenario's threshold, site and latency"),
    "model sweep": ("model_sweep", "thresholds over ranges of a scenario's keys"),
    "model design": ("model_design", "search for the coil that needs the least energy or heat"),
    "model papers": ("model_papers", "each paper's value beside the one computed now"),
}


def build_parser(words: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """The parser, with the arguments of the command that `words` begin with (of all, for None)."""
    parser = argparse.ArgumentParser(
        prog="stimrig",
        description="Run magnetic nerve stimulation experiments. With no command, open the window.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"stimrig {__version__}")
    parser.set_defaults(module="window")
    groups = {"": parser.add_subparsers(metavar="COMMAND")}
    for name, (module, summary) in COMMANDS.items():
        group, _, word = name.rpartition(" ")
        command = groups[group].add_parser(word, help=summary, description=summary, allow_abbrev=False)
        if module is None:
            groups[name] = command.add_subparsers(metavar="COMMAND", required=True)
        elif words is None or list(words[: len(name.split())]) == name.split():
            command.set_defaults(module=module)
            command._negative_number_matcher = re.compile(r"-\.?\d")  # so that -2ms is a value, not a flag
            importlib.import_module(f"stimrig.cli.{module}").add_arguments(command)
    return parser


def _run(args: argparse.Namespace, words: Sequence[str]) -> int:
    from stimrig import log

    log.start({"window": "window", "replay": "window", "demo": "demo"}.get(args.module, "command"))
    log.logger.info("stimrig %s", " ".join(words))
    try:
        return int(importlib.import_module(f"stimrig.cli.{args.module}").run(args))
    except (StimrigError, OSError) as error:
        log.explained(error)
        raise
    except Exception as error:
        error.add_note(f"This is an error in stimrig itself. Please report it. {log.where()}")
        raise


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    # Before numpy loads: BLAS threads that spin cost more than they give on problems of this size.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = sys.argv[1:] if argv is None else list(argv)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # under pythonw
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows pipe defaults to a code page that has no Ω.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        code = _run(build_parser(words).parse_args(words), words)
        sys.stdout.flush()
    except StimrigError as error:
        print(f"stimrig: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("stimrig: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"stimrig: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    return code
