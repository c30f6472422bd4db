"""Results that are unlikely to be right. Each note says what was assumed, and the option that corrects it."""

import math
from collections.abc import Sequence

import numpy as np

from stimrig import units
from stimrig.analysis.auto_window import find_window
from stimrig.analysis.measures import Window, amplitude, measure
from stimrig.analysis.quality.findings import CLIPPED
from stimrig.exchange.options import quoted
from stimrig.exchange.recording import Values
from stimrig.exchange.signal_units import volts_per
from stimrig.trace import Trace

#: Volts from peak to peak. An electrode's own noise is more than the first; no cell gives the second.
_SMALLEST, _LARGEST = 1e-6, 0.2
_USUAL = 2e-3  # volts; of the units that might be meant, the one that comes nearest to this is suggested
_CLOSE = 0.05  # seconds between stimuli
_LARGER = 2.0  # times
_BRIEFEST = 1.5e-3  # seconds; a briefer wave is an artefact


def _largest(sweeps: Sequence[Trace], window: Window) -> float:
    return max(filter(math.isfinite, (amplitude(sweep, window) for sweep in sweeps)), default=0.0)


def doubt_sizes(
    sweeps: dict[str, list[Trace]], windows: dict[str, Window], read_in: dict[str, str]
) -> list[str]:
    """Voltages that no muscle or nerve gives. `read_in` has the unit in which each channel was read."""
    found, meant = [], []
    for name, traces in sweeps.items():
        factor, size = volts_per(read_in[name]), _largest(traces, windows[name])
        if factor and size and not _SMALLEST <= size <= _LARGEST:
            misses = {
                unit: abs(math.log(size / factor * (volts_per(unit) or 1) / _USUAL))
                for unit in ("V", "mV", "uV")
            }
            found.append(f'"{name}", read in {read_in[name]}, reaches {units.show(size, "V", 3)}')
            likely = min(misses, key=misses.__getitem__)
            meant.append(f"{name}:{likely if volts_per(likely) != factor else 'UNIT'}")
    if not found:
        return []
    more = f", and {len(found) - 3} more are like them" if found[3:] else ""
    return [
        f"{'; '.join(found[:3])}{more}: that is implausible for a muscle or nerve, unless it includes an "
        f"amplifier's gain; if the unit is wrong, say --unit {quoted(';'.join(meant))}"
    ]


def doubt_spacing(stimuli: list[Values], window_end: float) -> list[str]:
    """Stimuli so close that they are rather a train's pulses, or a pulse's two edges."""
    gaps = np.concatenate([np.diff(times) for times in stimuli])
    close = gaps[gaps < max(_CLOSE, window_end) - 1e-9]
    if not len(close):
        return []
    return [
        f"{len(close):,} of the stimuli come as little as {units.show(float(close.min()), 's', 3)} after "
        "another, and each is taken for a trial; if only the first of such a group counts, say "
        f"--dead-time {math.ceil(1.2e3 * close.max())}ms"
    ]


def _is_spike(sweeps: Sequence[Trace], window: Window) -> bool:
    """Whether the largest swing in the window is made in one step and soon over, as an artefact's is."""
    parts = [each.samples[(each.times >= window.start) & (each.times <= window.end)] for each in sweeps]
    values = max((np.nan_to_num(part - part[0]) for part in parts if len(part) > 1), key=np.ptp, default=None)
    if values is None:
        return False
    high = np.abs(values) > 0.8 * np.abs(values).max()
    brief = high.sum() / sweeps[0].rate < _BRIEFEST and not high[-1]
    return bool(np.abs(np.diff(values)).max() > 0.8 * np.ptp(values) and brief)


def doubt_clipping(name: str, sweeps: list[Trace], window: Window) -> list[str]:
    clipped = sum(CLIPPED in measure(sweep, window).findings.words(True) for sweep in sweeps)
    if not clipped:
        return []
    return [
        f'"{name}" is clipped in {clipped} of the {len(sweeps)} sweeps looked at, '
        "whose amplitudes are therefore too small"
    ]


def doubt_window(name: str, sweeps: list[Trace], given: Sequence[Window], horizon: float) -> list[str]:
    """A wave outside the windows that were given, and much larger than anything in them."""
    wave = find_window(sweeps, given[0], horizon)
    middle = (wave.window.start + wave.window.end) / 2
    if not wave.responds or any(window.start <= middle <= window.end for window in given):
        return []
    if wave.window.end - wave.window.start < _BRIEFEST or _is_spike(sweeps, wave.window):
        return []
    if _largest(sweeps, wave.window) < _LARGER * max(_largest(sweeps, window) for window in given):
        return []
    return [
        f'"{name}": a larger wave lies outside the window of {given[0]}; '
        f"if that is the response, say --window {wave.window} instead"
    ]
