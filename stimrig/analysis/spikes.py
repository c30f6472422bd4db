"""A cell's spikes, found through a train's artefact, and its firing before, during and after the train."""

from dataclasses import dataclass

import numpy as np

from stimrig.analysis.artefact import StimulusTrain, remove_artefact
from stimrig.trace import Floats, Trace

#: A spike that was under way when the train began does not count against a block.
ONSET = 0.1
#: The fewest spikes that must be missing before a silence is called a block.
FEWEST_MISSING = 3
#: A spike this soon after a single pulse is reported, though a firing cell may give one by chance.
EVOKED_WITHIN = 0.05
#: With more of a train hidden than this, nothing is said about firing during it.
MOST_HIDDEN = 0.6
_REFRACTORY = 5e-3
_SMOOTHING = 2e-4
_BASELINE = 0.05


@dataclass(frozen=True, eq=False)
class Spikes:
    """`times` are the peaks', from the stimulus. `threshold` is signed, and counts from the baseline."""

    times: Floats
    cleaned: Trace
    threshold: float
    #: The fraction of the train's samples that its artefact hid.
    hidden: float


def _deflection(samples: Floats, rate: float) -> Floats:
    """Lightly smoothed, less a running median."""
    width = 2 * round(_SMOOTHING * rate / 2) + 1
    smooth = np.convolve(np.pad(samples, width // 2, mode="edge"), np.full(width, 1 / width), "valid")
    stride, reach = max(1, round(rate / 1000)), round(_BASELINE * 500)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(smooth[::stride], reach, mode="reflect"), 2 * reach + 1
    )
    places = np.arange(len(samples))
    return np.asarray(smooth - np.interp(places, places[::stride], np.median(windows, axis=1)))


def _peaks(signal: Floats, level: float, rate: float) -> list[int]:
    """The top of each excursion above `level`. It ends once the signal has been below half of that."""
    raised = np.flatnonzero(signal > level / 2)
    parts = np.split(raised, np.flatnonzero(np.diff(raised) > 1) + 1) if len(raised) else []
    peaks: list[int] = []
    for top in (int(part[signal[part].argmax()]) for part in parts):
        if signal[top] <= level:
            continue
        if not peaks or top - peaks[-1] >= _REFRACTORY * rate:
            peaks.append(top)
        elif signal[top] > signal[peaks[-1]]:
            peaks[-1] = top
    return peaks


def _threshold(signal: Floats, rate: float) -> float:
    """Two fifths of the tallest kind of event, on whichever side it lies, and at least 6 times the noise."""
    floor = max(6 * 1.4826 * float(np.median(np.abs(signal))), 1e-3 * float(np.abs(signal).max()), 1e-12)
    best = 0.0
    for sign in (1, -1):
        heights = np.sort(sign * signal[_peaks(sign * signal, floor, rate)])
        # The third tallest, lest a knock on the table set it, but never one of a far smaller kind.
        tall = heights[heights > heights.max(initial=0.0) / 5][-3:]
        if len(tall) and tall[0] > abs(best):
            best = sign * float(tall[0])
    return float(np.copysign(max(0.4 * abs(best), floor), best))


def _ripple(signal: Floats, rate: float) -> float:
    """A level that what is left of an artefact stays below."""
    size = max(1, round(_REFRACTORY * rate))
    tops = signal[: len(signal) // size * size].reshape(-1, size).max(axis=1)
    return 2.5 * float(np.percentile(tops, 75)) if len(tops) >= 20 else 0.0


def find_spikes(trace: Trace, train: StimulusTrain, threshold: float | None = None) -> Spikes:
    """Without a `threshold`, one is chosen from the recording outside the train."""
    samples, hidden = remove_artefact(trace, train)
    times, signal = trace.times, _deflection(samples, trace.rate)
    inside = (times >= 0) & (times < train.length)
    if threshold is None:
        threshold = _threshold(signal[~inside] if not inside.all() else signal, trace.rate)
    signal *= np.sign(threshold)
    ripple = _ripple(signal[inside], trace.rate)
    candidates = _peaks(signal, abs(threshold), trace.rate)
    peaks = [peak for peak in candidates if not inside[peak] or signal[peak] > ripple]
    heights = [signal[peak] for peak in peaks if not inside[peak]]
    if heights and ripple > 0.8 * np.median(heights):
        hidden |= inside
    cleaned = Trace(samples, trace.rate, trace.start, trace.unit)
    return Spikes(times[peaks], cleaned, threshold, float(hidden[inside].mean()) if inside.any() else 0.0)


@dataclass(frozen=True)
class SpikeRates:
    """Rates are spikes per second; None where a value does not apply or could not be seen.

    A train's `outcome` is `blocked`, `slowed`, `unchanged`, `quickened`, `too few spikes` or `hidden`.
    A single pulse's is `spike` or `no spike`.
    """

    outcome: str
    before: float
    during: float | None
    after: float
    #: The fraction of the earlier rate that the train took away, and the fraction that came back after it.
    block: float | None
    recovery: float | None
    #: From a train's end, or from a pulse's start, to the next spike.
    next_spike: float | None


def _per_second(count: int, seconds: float) -> float:
    """Without the dust of a fraction of a sample, so that equal counts give equal rates."""
    return float(f"{count / seconds:.4g}")


def firing(spikes: Spikes, train: StimulusTrain) -> SpikeRates:
    times, trace = spikes.times, spikes.cleaned
    end = trace.start + len(trace.samples) / trace.rate
    before = _per_second(int(np.sum(times < 0)), -trace.start)
    after = _per_second(int(np.sum(times >= train.length)), end - train.length)
    origin = train.length if train.cycles else 0.0
    later = times[times >= origin] - origin
    next_spike = float(later[0]) if len(later) else None
    recovery = after / before if before else None
    if not train.cycles:
        evoked = next_spike is not None and next_spike <= train.length + EVOKED_WITHIN
        return SpikeRates("spike" if evoked else "no spike", before, None, after, None, recovery, next_spike)
    if spikes.hidden > MOST_HIDDEN:
        return SpikeRates("hidden", before, None, after, None, recovery, next_spike)
    within = times[(times >= 0) & (times < train.length)]
    during, expected = _per_second(len(within), train.length), before * train.length
    # Counting a regular rhythm is out by up to one spike in each period.
    change = max(0.2 * expected, 1 + train.length / -trace.start)
    if len(within) - expected > change:
        outcome = "quickened"
    elif before * (train.length - ONSET) < FEWEST_MISSING:
        outcome = "too few spikes"
    elif not np.any(within > ONSET):
        outcome = "blocked"
    else:
        outcome = "slowed" if expected - len(within) > change else "unchanged"
    block = 1 - during / before if before else None
    return SpikeRates(outcome, before, during, after, block, recovery, next_spike)


def describe(found: SpikeRates) -> str:
    """A trial's result in one sentence."""
    if found.outcome == "no spike":
        return f"no spike within {EVOKED_WITHIN * 1e3:g} ms"
    if found.outcome == "spike" and found.next_spike is not None:
        words, chance = f"a spike after {found.next_spike * 1e3:.1f} ms", found.before * found.next_spike
        return f"{words} (one so soon comes by chance {min(chance, 1):.0%} of the time)" if chance else words
    during = "hidden by the artefact" if found.during is None else f"{found.during:.1f}"
    words = f"{found.before:.1f} spikes/s before, {during} during, {found.after:.1f} after: {found.outcome}"
    if found.outcome not in ("blocked", "slowed") or found.block is None or found.recovery is None:
        return words
    if found.next_spike is None:
        return f"{words} ({found.block:.0%}), and it did not fire again"
    return (
        f"{words} ({found.block:.0%}), firing again after {found.next_spike:.2f} s "
        f"at {found.recovery:.0%} of its rate"
    )
