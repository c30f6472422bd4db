"""The faults that the simulated bench can be given, and the phases of a trial at which they can begin."""

from enum import StrEnum
from typing import NamedTuple

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest
from stimrig.rig.config import RigFile
from stimrig.rig.wiring import signals_of


class BenchFault(StrEnum):
    MISFIRE = "misfire"
    STRAY_PULSE = "stray-pulse"
    SWITCH_SHORTED = "switch-shorted"
    RELAY_STUCK = "relay-stuck"
    DIVIDER_OPEN = "divider-open"
    DIVIDER_ZERO = "divider-zero"
    NO_CHARGE = "no-charge"
    DUMP_FAILED = "dump-failed"
    CAPACITOR_CREEP = "capacitor-creep"
    INTERLOCK_OPEN = "interlock-open"
    OVER_CURRENT = "over-current"
    SHORTED_TURN = "shorted-turn"
    LATE_TURN_OFF = "late-turn-off"
    NO_FREEWHEEL = "no-freewheel"
    CURRENT_ZERO = "current-zero"
    NO_SYNC = "no-sync"
    SYNC_NOISE = "sync-noise"
    EMG_LOST = "emg-lost"
    COIL_HOT = "coil-hot"
    COIL_SLIP = "coil-slip"
    ANIMAL_DECLINE = "animal-decline"
    DISK_STALL = "disk-stall"
    HOST_SLEEP = "host-sleep"
    DAQ_UNPLUGGED = "daq-unplugged"
    OVERRUN = "overrun"
    EMERGENCY_STOP = "emergency-stop"
    BOARD_UNPLUGGED = "board-unplugged"
    BOARD_RESET = "board-reset"
    SCOPE_NO_TRIGGER = "scope-no-trigger"
    SCOPE_EARLY_TRIGGER = "scope-early-trigger"
    SCOPE_LATE_REPLY = "scope-late-reply"
    SCOPE_DROPPED = "scope-dropped"
    SCOPE_CLIPPED = "scope-clipped"
    RECORDER_DROPOUT = "recorder-dropout"
    RECORDER_UNPLUGGED = "recorder-unplugged"
    COIL_OPEN = "coil-open"
    COIL_SHORT = "coil-short"
    COIL_CORRODED = "coil-corroded"
    COIL_LEAK = "coil-leak"


class Phase(StrEnum):
    BEFORE = "before"
    CHARGING = "charging"
    CHARGED = "charged"
    PULSE = "pulse"
    AFTER = "after"


#: When a fault of each phase begins.
PHASE_WORDS = {
    Phase.BEFORE: "before the next pulse",
    Phase.CHARGING: "half-way through the next charging",
    Phase.CHARGED: "once the next pulse is charged",
    Phase.PULSE: "at the next pulse",
    Phase.AFTER: "50 ms after the next pulse",
}


class Planned(NamedTuple):
    """A fault, and when it begins."""

    name: BenchFault
    trial: int
    phase: Phase = Phase.BEFORE

    def __str__(self) -> str:
        return f"{self.name}@{self.trial}" + ("" if self.phase == Phase.BEFORE else f":{self.phase}")


#: Name -> the driver (or any `scope`) that a rig needs for it to happen, if any, and what it is.
FAULTS: dict[BenchFault, tuple[str | None, str]] = {
    BenchFault.MISFIRE: (None, "the switch ignores its gate"),
    BenchFault.STRAY_PULSE: (None, "the switch fires by itself once, when the capacitor holds over 20 V"),
    BenchFault.SWITCH_SHORTED: (None, "the switch conducts from now on"),
    BenchFault.RELAY_STUCK: (None, "the charge relay is welded shut"),
    BenchFault.DIVIDER_OPEN: (None, "the divider's lead is off, and its input floats"),
    BenchFault.DIVIDER_ZERO: (None, "the divider reads 0 V"),
    BenchFault.NO_CHARGE: (None, "the supply is off"),
    BenchFault.DUMP_FAILED: (None, "the dump relay stays open"),
    BenchFault.CAPACITOR_CREEP: (None, "the emptied capacitor creeps back towards 25 V"),
    BenchFault.INTERLOCK_OPEN: (None, "the enclosure is open"),
    BenchFault.OVER_CURRENT: (None, "the switch's driver cuts each pulse off early"),
    BenchFault.SHORTED_TURN: (None, "the coil has lost 40 % of its inductance"),
    BenchFault.LATE_TURN_OFF: (None, "the switch opens 40 µs late"),
    BenchFault.NO_FREEWHEEL: (None, "the freewheel path is open"),
    BenchFault.CURRENT_ZERO: (None, "the current sensor's lead is off"),
    BenchFault.NO_SYNC: (None, "the sync lead is off"),
    BenchFault.SYNC_NOISE: (None, "the sync line has 0.5 V rms of noise, and one-sample glitches"),
    BenchFault.EMG_LOST: (None, "the electrodes are out, and record only noise"),
    BenchFault.COIL_HOT: (None, "the coil is 41 °C warmer; the rig needs a thermistor"),
    BenchFault.COIL_SLIP: (None, "the coil slips 0.4 mm away from the nerve"),
    BenchFault.ANIMAL_DECLINE: (None, "the preparation weakens by 1 % a minute"),
    BenchFault.DISK_STALL: (None, "the journal's next sync takes 12 s"),
    BenchFault.HOST_SLEEP: (None, "the computer sleeps for 25 s"),
    BenchFault.DAQ_UNPLUGGED: ("nidaqmx", "the NI cards are unplugged"),
    BenchFault.OVERRUN: ("nidaqmx", "an input buffer overruns once"),
    BenchFault.EMERGENCY_STOP: ("gate-board", "the emergency stop is pressed"),
    BenchFault.BOARD_UNPLUGGED: ("gate-board", "the gate board is unplugged"),
    BenchFault.BOARD_RESET: ("gate-board", "the gate board restarts once"),
    BenchFault.SCOPE_NO_TRIGGER: ("scope", "the scope never triggers"),
    BenchFault.SCOPE_EARLY_TRIGGER: ("scope", "the scope triggers once on a relay, before the pulse"),
    BenchFault.SCOPE_LATE_REPLY: ("scope", "the scope answers after the time-out"),
    BenchFault.SCOPE_DROPPED: ("scope", "the scope's connection drops in mid-transfer"),
    BenchFault.SCOPE_CLIPPED: ("scope", "the scope's trace is moved off its screen"),
    BenchFault.RECORDER_DROPOUT: (None, "a Cerebus or LSL recorder loses 50 ms once"),
    BenchFault.RECORDER_UNPLUGGED: (None, "a Cerebus or LSL recorder falls silent"),
    BenchFault.COIL_OPEN: (None, "the coil or micro-coil is broken"),
    BenchFault.COIL_SHORT: (None, "the micro-coil is shorted"),
    BenchFault.COIL_CORRODED: (None, "the micro-coil's resistance has risen by half"),
    BenchFault.COIL_LEAK: (None, "the micro-coil's coating leaks to the bath"),
}
_MICRO_COIL = {BenchFault.COIL_SHORT, BenchFault.COIL_CORRODED, BenchFault.COIL_LEAK}
_ANY_RIG = {
    BenchFault.MISFIRE,
    BenchFault.COIL_OPEN,
    BenchFault.CURRENT_ZERO,
    BenchFault.EMG_LOST,
    BenchFault.DISK_STALL,
    BenchFault.HOST_SLEEP,
    BenchFault.DAQ_UNPLUGGED,
    BenchFault.OVERRUN,
    BenchFault.RECORDER_DROPOUT,
    BenchFault.RECORDER_UNPLUGGED,
}
#: Of the switch or the coil: one that begins at a discharge shapes that very pulse.
SHAPING = _MICRO_COIL | {
    BenchFault.MISFIRE,
    BenchFault.SWITCH_SHORTED,
    BenchFault.OVER_CURRENT,
    BenchFault.SHORTED_TURN,
    BenchFault.LATE_TURN_OFF,
    BenchFault.NO_FREEWHEEL,
    BenchFault.COIL_OPEN,
}


def why_impossible(fault: BenchFault, rig: RigFile) -> str | None:
    """Why this fault cannot happen on this rig; None if it can."""
    instruments, driver = rig.instruments.values(), FAULTS[fault][0]
    if fault not in _ANY_RIG and (fault in _MICRO_COIL) != bool(rig.micro_coil):
        return f"cannot happen on a rig {'with' if rig.micro_coil else 'without'} a micro-coil"
    if driver == "scope":
        if all(table["driver"] not in ("oscilloscope", "tds3014b") for table in instruments):
            return "needs a rig with an oscilloscope or tds3014b instrument"
    elif driver and all(table["driver"] != driver for table in instruments):
        return f"needs a rig with a {driver} instrument"
    if fault == BenchFault.COIL_HOT and all("thermistor" not in t.get("inputs", ()) for t in instruments):
        return "needs a rig with a thermistor input"
    return None


def has_no_effect(fault: BenchFault, rig: RigFile) -> bool:
    """The rig lacks the part that a possible fault would act on."""
    signals = {signal for each in signals_of(rig).values() for signal in each}
    recorder = any(table["driver"] in ("cerebus", "lsl") for table in rig.instruments.values())
    parts = {
        (BenchFault.RECORDER_DROPOUT, BenchFault.RECORDER_UNPLUGGED): recorder,
        (BenchFault.NO_SYNC, BenchFault.SYNC_NOISE): "sync" in signals,
        (BenchFault.CURRENT_ZERO,): "current" in signals,
        (BenchFault.EMG_LOST, BenchFault.COIL_SLIP, BenchFault.ANIMAL_DECLINE): bool(rig.muscles),
        (BenchFault.DUMP_FAILED,): rig.dump_relay,
        (BenchFault.OVER_CURRENT, BenchFault.LATE_TURN_OFF, BenchFault.NO_FREEWHEEL): rig.stimulator
        == "igbt",
    }
    return any(fault in faults and not present for faults, present in parts.items())


def read_injection(name: str, phase: str | None, rig: RigFile) -> tuple[BenchFault, Phase | None]:
    """A fault that this rig can be given, and its phase if it has one."""
    if name not in FAULTS:
        raise InputError(f'there is no fault "{name[:60]}"; {suggest(name, list(FAULTS))}')
    if phase is not None and phase not in list(Phase):
        raise InputError(f'there is no phase "{phase[:60]}"; {suggest(phase, list(Phase))}')
    if reason := why_impossible(BenchFault(name), rig):
        raise InputError(f'"{name}" {reason}')
    return BenchFault(name), None if phase is None else Phase(phase)


def parse_fault(text: str, rig: RigFile) -> Planned:
    """Read `NAME@TRIAL[:PHASE]`."""
    name, _, when = text.partition("@")
    trial, colon, phase = (part.strip() for part in when.partition(":"))
    name, phase = fold(name).replace("_", "-"), fold(phase) if colon else Phase.BEFORE
    try:
        fault = read_injection(name, phase, rig)[0]
    except InputError as error:
        raise InputError(f"--fault: {error}") from None
    if not (trial.isascii() and trial.isdigit() and len(trial) < 9 and int(trial) >= 1):
        raise InputError(
            f"--fault needs NAME@TRIAL or NAME@TRIAL:PHASE with a trial from 1, such as {name}@3; "
            f'found "{text[:60]}"'
        )
    return Planned(fault, int(trial), Phase(phase))
