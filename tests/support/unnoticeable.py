"""What stimrig cannot notice on a wiring. These breaches are counted and reported, and fail no test."""

from collections.abc import Callable
from dataclasses import dataclass

from stimrig.rig.wiring import settings_of
from stimrig.sim.faults import SHAPING

#: The faults and wrong parts that nothing but a pulse can show.
SHOWN_BY_A_PULSE = {*map(str, SHAPING), "coil", "inductance", "shunt", "sensitivity", "coil_resistance"}
#: The faults that stop or falsify the readings of the voltage, or that close the dump.
HIDE_A_STRAY = {
    *("daq-unplugged", "overrun", "host-sleep", "disk-stall", "divider-open", "divider-zero"),
    *("board-unplugged", "emergency-stop", "interlock-open"),
}
_STRAYS = ("stray-pulse", "switch-shorted")


def current_rate(rig):
    """Zero with no current input."""
    inputs = [settings_of(table)[1] for table in rig.instruments.values()]
    return next((each.input_rate() for each in inputs if "current" in each.signals()), 0.0)


def has_input(rig, signal):
    return any(signal in settings_of(table)[1].signals() for table in rig.instruments.values())


@dataclass(frozen=True)
class Unnoticeable:
    """Under any of `hazards`, a rig for which `where` holds may break `rules`."""

    hazards: tuple[str, ...]
    rules: tuple[str, ...]
    reason: str
    where: Callable = lambda rig: True


UNNOTICEABLE = (
    Unnoticeable(
        tuple(sorted(SHOWN_BY_A_PULSE)),
        ("first-faulty-pulse",),
        "A faulty or wrong switch, coil or current sensor shows only in a pulse, which may pass a limit.",
    ),
    Unnoticeable(
        ("amplifier_gain",),
        ("response",),
        "No known signal passes through the amplifier, so a wrong gain scales every response alike.",
    ),
    Unnoticeable(
        ("no-freewheel",),
        ("waveform", "switch-voltage"),
        "With no current input, or one under 200 kHz, the ringing after turn-off goes unseen.",
        lambda rig: current_rate(rig) < 200e3,
    ),
    Unnoticeable(
        ("shorted-turn", "coil", "inductance"),
        ("waveform",),
        "With no current input a wrong inductance shows only in the drop, which long pulses hardly change.",
        lambda rig: not has_input(rig, "current"),
    ),
    Unnoticeable(
        ("over-current", "shorted-turn", "no-freewheel"),
        ("faint-waveform",),
        "A pulse that takes under 0.5 V from the capacitor is too small to show a wrong waveform.",
    ),
    Unnoticeable(
        _STRAYS,
        ("merged-stray",),
        "A stray discharge within 5 ms of another discharge, or 0.5 s of a misfire, is recorded as that one.",
    ),
    Unnoticeable(
        _STRAYS,
        ("hidden-stray",),
        "Between pulses only the voltage is read, where the hand switch or a second fault can hide a stray.",
    ),
)


def excuse(breach, rig):
    """The entry that covers this breach, if there is one."""
    for entry in UNNOTICEABLE:
        if breach.rule in entry.rules and not breach.hazards.isdisjoint(entry.hazards) and entry.where(rig):
            return entry
    return None
