"""The errors that stimrig shows to its user as a message, never as a traceback."""

import importlib
import sys
from enum import StrEnum
from types import ModuleType


class StimrigError(Exception):
    """Base of every expected failure. `exit_code` is what the command line returns for it."""

    exit_code = 1


class InputError(StimrigError, ValueError):
    """Bad input. The message names the file, the key or row, and what would be right."""

    exit_code = 2


class Refusal(InputError):
    """Well-formed input that the rig must not carry out."""


class HeatRefusal(Refusal):
    """A cold coil would pass its temperature limit. The first line is the cause, and any others advise."""


class FaultName(StrEnum):
    """The faults that stimrig names, as sessions store them. A driver may add names of its own."""

    AMPLIFIER_CLIPPED = "amplifier-clipped"
    BOARD_FIRMWARE = "board-firmware"
    BOARD_REFUSED = "board-refused"
    BOARD_RESET = "board-reset"
    BOARD_UNPLUGGED = "board-unplugged"
    CHARGE_RATE = "charge-rate"
    CHARGE_TIMEOUT = "charge-timeout"
    CLEARANCE_EXPIRED = "clearance-expired"
    CLIENT_FROZEN = "client-frozen"
    COIL_HOT = "coil-hot"
    COIL_IMPEDANCE = "coil-impedance"
    COIL_OPEN = "coil-open"
    DAQ_DRIVER = "daq-driver"
    DAQ_ERROR = "daq-error"
    DAQ_UNPLUGGED = "daq-unplugged"
    DISK_FULL = "disk-full"
    DISK_STALL = "disk-stall"
    DIVIDER_OPEN = "divider-open"
    DRIVER_ERROR = "driver-error"
    DUMP_FAILED = "dump-failed"
    DUMP_RATE = "dump-rate"
    EMERGENCY_STOP = "emergency-stop"
    EMG_LOST = "emg-lost"
    ENGINE_DIED = "engine-died"
    ENGINE_STALLED = "engine-stalled"
    HEARTBEAT_LOST = "heartbeat-lost"
    HOLD_TIMEOUT = "hold-timeout"
    HOST_SLEEP = "host-sleep"
    INTERLOCK_OPEN = "interlock-open"
    INTERNAL_ERROR = "internal-error"
    LATE_TURN_OFF = "late-turn-off"
    MISFIRE = "misfire"
    NO_CHARGE = "no-charge"
    NO_CURRENT = "no-current"
    NO_FREEWHEEL = "no-freewheel"
    NO_SAMPLES = "no-samples"
    NO_SYNC = "no-sync"
    OVER_CURRENT = "over-current"
    OVERRUN = "overrun"
    OVERSHOOT = "overshoot"
    RECORDER_SETUP = "recorder-setup"
    RECORDER_UNPLUGGED = "recorder-unplugged"
    RELAY_STUCK = "relay-stuck"
    SCOPE_MISMATCH = "scope-mismatch"
    SCOPE_NOT_READY = "scope-not-ready"
    SHORTED_TURN = "shorted-turn"
    STRAY_CURRENT = "stray-current"
    STRAY_PULSE = "stray-pulse"
    SUPPLY_LOW = "supply-low"
    UNSTEADY = "unsteady"
    WRONG_BANK = "wrong-bank"
    WRONG_COIL = "wrong-coil"
    WRONG_SENSOR = "wrong-sensor"
    WRONG_STIMULUS = "wrong-stimulus"


class Fault(StimrigError):
    """The rig misbehaved. `name` is a stable identifier; `advice` tells the operator what to do."""

    def __init__(self, name: FaultName | str, message: str, advice: str = "") -> None:
        self.name = str(name)
        super().__init__(self.name, message, advice)
        self.message = message
        self.advice = advice

    def __str__(self) -> str:
        return f"{self.message} {self.advice}".strip()


def install_command(requirement: str) -> str:
    """It names this very Python, since a plain `python` is seldom the one in `.venv`."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f'{python} -m pip install "{requirement}"'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}, which is not installed. "
            f"In stimrig's folder: {install_command(f'.[{extra}]')}"
        ) from error
