"""The field's words for stimrig's keys and stored values, and the plots' labels."""

import math
import re
from typing import TYPE_CHECKING

from stimrig.presentation.formats import capitalised, figure, span, with_unit
from stimrig.presentation.options import for_window
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.analysis.measures import Window
    from stimrig.record.events import Started
    from stimrig.results.curves import Curve
    from stimrig.results.settings import Settings

M_WAVE = "M-wave peak-to-peak amplitude"
PEAK_TO_PEAK = "Peak-to-peak amplitude"
PEAK_TO_PEAK_SHORT = "Peak-to-peak"  # for the window's small plots
DURATION_AXIS = "Pulse duration (µs)"
OFFSET_AXIS = "Coil offset (mm)"
TIME_CONSTANT = "strength-duration time constant"
DESCRIPTIVE = "A descriptive constant sums up the curve, and is not the membrane's time constant."
FIBRE_AXIS = "Along the fibre (mm)"
CAPTURE_AXES = ("Time from turn-on (µs)", "Current (A)")
HEAT_AXES = ("Time from the first pulse (s)", "Temperature (°C)")
TRAIN_AXIS = "Time from the stimulus (s)"
BLOCK_AXIS = "Block (%)"
FIBRE_THRESHOLD = "fibre threshold"
CALIBRATED, UNCALIBRATED = "calibrated", "uncalibrated"

_TERMS = {
    "A": "plateau (A)",
    "B": "slope (B)",
    "C": "midpoint (C)",
    "criterion": "threshold",
    "electrical maximum": "Mmax",
    "not_saturated": "not saturated",
    "no_finite_fit": "fit failed",
    "no_response": "no response",
    "non_monotonic": "rises and falls",
    "peak_at": "peak at",
    "hmax_mmax": "Hmax/Mmax",
    "percent_mmax": "in % of Mmax",
    "igbt": "IGBT",
    "computed_inductance": "inductance from geometry",
    "computed_resistance": "resistance from geometry",
    "velocity": "conduction velocity",
}


def term(key: str) -> str:
    """What a person reads for a key or a stored value."""
    return _TERMS.get(key, key)


def size_name(settings: "Settings", short: bool = False) -> str:
    """Of the measure that curves are fitted to. `short` is for the window's small plots."""
    if settings.measure == "amplitude":
        return PEAK_TO_PEAK_SHORT if short else PEAK_TO_PEAK
    return capitalised(settings.size.title)


def amplitude_name(header: "Started", settings: "Settings") -> str:
    """An imported recording may hold a reflex or an evoked potential, and a micro-coil's holds a cell."""
    of_muscles = header.rig and header.rig.get("stimulator") != "micro-coil"
    return (
        M_WAVE
        if of_muscles and not settings.named and settings.measure == "amplitude"
        else settings.size.title
    )


def origin(header: "Started") -> str:
    return "simulated rig" if header.simulated else "real rig" if header.rig else "imported recording"


def fit_status(status: str, threshold_method: str | None) -> str:
    if status == "no_finite_fit" and threshold_method == "interpolation":
        return f"{term(status)}; interpolated"
    return term(status)


def threshold_name(curve: "Curve") -> str:
    return f"Threshold {curve.x_name}"


def share_of_maximum(fraction: float) -> str:
    return f"{show(fraction, '%')} of maximum"


def threshold_rule(settings: "Settings") -> str:
    """`20 % of maximum`, and the method where it is not the fit."""
    share = share_of_maximum(settings.fraction)
    return share if settings.method == "fit" else f"{share}, interpolated"


def threshold_found(curve: "Curve") -> str:
    """The threshold with its interval, or with what is amiss in its fit."""
    found = curve.criterion
    status = fit_status(curve.fit.status, found.method if figure(found.value) else None)
    if not figure(found.value):
        return "not found" if status == "ok" else status
    value = f"{figure(found.value)} {curve.x_unit}".strip()
    return with_unit(value, span(found.interval) or "") if status == "ok" else f"{value}, {status}"


def stimulus_axis(curve: "Curve") -> str:
    return with_unit(curve.x_name.capitalize(), curve.x_unit)


def pulse_duration(duration: float | None) -> str:
    return "Thyristor" if duration is None else show(duration, "s")


def window_span(window: "Window") -> str:
    return f"{window.start * 1e3:g} to {window.end * 1e3:g} ms"


def window_spans(settings: "Settings") -> str:
    """Every window, such as `2 to 6 ms (M) and 6 to 12 ms (SOL, H)`."""
    windows, words = settings.window_set.every, []
    for window in windows:
        which = [window.channel, window.name if settings.named else ""]
        others = "other channels" if len(windows) > 1 and window is settings.window else ""
        words.append(with_unit(window_span(window), others or ", ".join(filter(None, which))))
    return " and ".join(words)


def filters(settings: "Settings") -> list[str]:
    corners = {"high-pass": settings.high_pass, "low-pass": settings.low_pass}
    return [f"{name} {show(corner, 'Hz')}" for name, corner in corners.items() if corner]


def constant_kind(descriptive: bool) -> str:
    """Whose a strength-duration time constant is."""
    return "descriptive" if descriptive else "membrane"


def subtractions(settings: "Settings") -> list[str]:
    """What is fitted to the sweeps and taken from them."""
    hum = [f"mains hum at {show(settings.notch, 'Hz')}"] if settings.notch else []
    return [*hum, "the artefact's tail"] if settings.remove_tail else hum


#: Advice to move the window that is shown.
_ONE_WINDOW = re.compile(r"; --window (?:\S+=)?(-?[\d.]+)ms:(-?[\d.]+)ms (measures|holds)")


def quality_advice(curve: "Curve") -> list[str]:
    """A curve's notes on its sweeps, naming the fields of the window's Re-analyse dialog."""
    fields = ("window", "high_pass", "notch", "remove_tail", "exclude")
    notes = []
    for note in curve.quality.values():
        plain = _ONE_WINDOW.sub(r"; a window from \1 to \2 ms (drag its grips) \3", note)
        shown = for_window(plain, fields, rig_hint=False)
        notes.append(f"{shown} (in Analysis > Re-analyse…)" if "--" in plain and "[" in shown else shown)
    return notes


def chronaxie(method: str, time_constant: float | None) -> float | None:
    """The duration of a rectangular pulse whose threshold is twice the rheobase.

    In Weiss's law it is the time constant itself; in Lapicque's, and for a first-order membrane, ln 2 of it.
    """
    if time_constant is None or method.startswith("weiss"):
        return time_constant
    return math.log(2) * time_constant
