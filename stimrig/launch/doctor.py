"""What is installed and connected. Nothing here arms an instrument, so nothing can charge or fire."""

import importlib.util
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from stimrig import __version__
from stimrig.errors import Fault, StimrigError, install_command
from stimrig.presentation.events import MARKS
from stimrig.rig.clock import Clock
from stimrig.rig.config import RigFile
from stimrig.rig.devices import Instrument, Sampler
from stimrig.rig.instruments import Instruments
from stimrig.rig.locks import holding
from stimrig.rig.streams import Stream
from stimrig.rig.warnings import warnings_of

_REQUIRED = ("numpy", "scipy", "numba", "h5py", "pyqtgraph", "nidaqmx", "pyvisa", "pyvisa-py", "pyserial")
#: Extra -> its modules, and what it is for.
_EXTRAS = {
    "import": (("neo", "nptdms"), "importing Spike2, Axon and TDMS files"),
    "nwb": (("pynwb",), "NWB files"),
    "cerebus": (("pycbsdk",), "a Blackrock Cerebus recorder"),
    "lsl": (("pylsl",), "Lab Streaming Layer"),
    "cluster": (("distributed",), "sweeps on a Dask cluster"),
}
_LISTENING = 0.1


@dataclass(frozen=True)
class DoctorFinding:
    """`ok` is None for something that is absent, and that this rig can do without; and for a warning."""

    name: str
    ok: bool | None
    detail: str
    advice: str = ""
    warning: bool = False

    @property
    def mark(self) -> str:
        return "WARN" if self.warning else MARKS[self.ok]


def _software() -> Iterator[DoctorFinding]:
    yield DoctorFinding(
        "stimrig", True, f"{__version__}, Python {platform.python_version()}, {platform.platform()}"
    )
    for package in _REQUIRED:
        try:
            yield DoctorFinding(package, True, metadata.version(package))
        except metadata.PackageNotFoundError:
            yield DoctorFinding(package, False, "not installed", install_command(package))
    for extra, (modules, purpose) in _EXTRAS.items():
        if all(importlib.util.find_spec(module) for module in modules):
            yield DoctorFinding(f"extra {extra}", True, f"for {purpose}")
        else:
            advice = f"In stimrig's folder: {install_command(f'.[{extra}]')}"
            yield DoctorFinding(f"extra {extra}", None, f"not installed; only for {purpose}", advice)
    advice = (
        "On Debian, `python3 run.py setup` installs Qt's system libraries. The commands work without them."
    )
    yield _probe("window", "import PySide6.QtWidgets, PySide6; print('Qt', PySide6.__version__)", advice)
    script = "import nidaqmx.system as s; print(*s.System.local().driver_version, sep='.')"
    yield _probe(
        "NI-DAQmx", script, "Only a real NI card needs it. Install it from ni.com; a myDAQ needs Windows."
    )


def _probe(name: str, script: str, advice: str) -> DoctorFinding:
    """Load a vendor's library in another process, where it may fail as it likes."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", script], capture_output=True, text=True, errors="replace", timeout=60
        )
    except subprocess.TimeoutExpired:
        return DoctorFinding(name, None, "did not answer in 60 s", advice)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2].partition(": ")[2].partition(". ")[0]
        return DoctorFinding(name, None, f"not usable: {reason[:120]}", advice)
    return DoctorFinding(name, True, done.stdout.strip())


def _inputs(
    name: str, sampler: Sampler, signals: list[str], rig: RigFile, clock: Clock
) -> Iterator[DoctorFinding]:
    with Stream(name, sampler, signals, clock).tap() as tap:
        tap.fill(round(_LISTENING * tap.rate))
        levels = ", ".join(f"{signal} {np.nanmean(tap.signal(signal)):.3f} V" for signal in signals)
        yield DoctorFinding(f"{name} inputs", True, f"{tap.rate:.6g} S/s: {levels}")
        if "capacitor" in signals:
            volts = float(np.nanmean(rig.divider.volts(tap.signal("capacitor"))))
            safe = abs(volts) < rig.limits.safe_voltage
            advice = (
                "Treat it as charged: hold the hand switch. If the reading stays, check the divider's leads."
            )
            yield DoctorFinding("capacitor", safe, f"reads {volts:.1f} V", "" if safe else advice)


def _device(name: str, instrument: Instrument, rig: RigFile, clock: Clock) -> Iterator[DoctorFinding]:
    try:
        with closing(instrument):
            instrument.open()
            snapshot = instrument.snapshot()
            instrument.log(f"settings: {snapshot}")
            yield DoctorFinding(name, True, str(snapshot.get("identity", "answers")))
            for warning in instrument.warnings():
                yield DoctorFinding(f"{name} warning", None, warning, warning=True)
            if snapshot.get("interlock_closed") is False or snapshot.get("emergency_stop"):
                detail = "the interlock is open, or the emergency stop is pressed"
                yield DoctorFinding(f"{name} interlock", False, detail, "Close or release it before arming.")
            if isinstance(instrument, Sampler) and (signals := instrument.settings.signals()):
                yield from _inputs(name, instrument, signals, rig, clock)
    except Fault as fault:
        yield DoctorFinding(name, False, fault.message, fault.advice)
    except StimrigError as error:
        yield DoctorFinding(name, False, str(error))


def examine(
    rig: RigFile, log: Callable[[str], None] = lambda line: None, file: Path | None = None
) -> list[DoctorFinding]:
    """Failures, then the rig's warnings, then the rest. `log` gets the conversation with the instruments."""
    kind = "simulated" if rig.simulated else "real"
    warnings = [DoctorFinding("rig warning", None, warning, warning=True) for warning in warnings_of(rig)]
    findings = [*warnings, *_software(), DoctorFinding("rig", True, f"{rig.name} ({kind})")]
    with ExitStack() as stack:
        stack.enter_context(holding(rig, file))
        clock, overrides = Clock(), {}
        if rig.simulated:
            from stimrig.launch.simulation import simulators
            from stimrig.sim.hardware import Bench
            from stimrig.sim.micro_coil import MicroCoilBench

            bench = (MicroCoilBench if rig.micro_coil else Bench)(rig, clock)
            overrides = stack.enter_context(simulators(bench))
        for name, instrument in Instruments(rig, clock, overrides).by_name.items():
            instrument.log = lambda line, name=name: log(f"{name}: {line}")  # type: ignore[misc]
            findings += _device(name, instrument, rig, clock)
    return sorted(findings, key=lambda finding: (finding.ok is not False, not finding.warning))
