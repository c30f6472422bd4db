"""An XDF stream's time stamps as even stretches on the recording computer's clock."""

import itertools
import math

import numpy as np

from stimrig.exchange.readers.stored import Integers
from stimrig.exchange.recording import Values

#: As in pyxdf: stamps this far apart are a pause, and a clock offset this far off its line counts for less.
_PAUSE_SECONDS, _PAUSE_SAMPLES, _OUTLIER = 1.0, 500, 1e-4
#: A jump of the clock offset, in seconds, that means that the sender's clock was set anew.
_RESET = 1.0
#: A shorter gap is a loss of samples if all stamps of the next seconds stay later by this much.
_LOST_SECONDS, _LOST_SAMPLES, _COMPARED = 0.002, 0.75, 2.0
#: Jitter is told from a loss only with this many seconds on either side.
_LEAST_COMPARED = 0.25


def _robust_line(times: Values, offsets: Values) -> tuple[float, float]:
    """The intercept and slope, by Huber's loss."""
    if np.ptp(times) == 0:
        return float(np.median(offsets)), 0.0
    residuals = offsets - np.median(offsets)
    for _ in range(100):
        weights = _OUTLIER / np.maximum(_OUTLIER, np.abs(residuals))
        time, offset = np.average(times, weights=weights), np.average(offsets, weights=weights)
        slope = np.sum(weights * (times - time) * (offsets - offset)) / np.sum(weights * (times - time) ** 2)
        residuals = offsets - offset - slope * (times - time)
    return float(offset - slope * time), float(slope)


class StreamClock:
    """Keeps sums over runs of evenly stamped samples, not the stamps, which would outweigh the samples."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._offsets: list[tuple[int, float, float]] = []
        self._runs: list[Values] = []
        self._last = math.nan
        self._least_loss = max(_LOST_SECONDS, _LOST_SAMPLES / rate) if rate else 0.0

    def add_offset(self, position: int, time: float, offset: float) -> None:
        if math.isfinite(time) and math.isfinite(offset):
            self._offsets.append((position, time, offset))

    def add_samples(self, times: Values, position: int) -> None:
        jumps = np.diff(times, prepend=self._last) - 1 / self.rate
        firsts = np.append(0, np.flatnonzero(np.abs(jumps[1:]) > self._least_loss) + 1)
        counts = np.diff(firsts, append=len(times))
        since = times - np.repeat(times[firsts], counts)
        from_middle = np.arange(len(times)) - np.repeat(firsts + (counts - 1) / 2, counts)
        means = times[firsts] + np.add.reduceat(since, firsts) / counts
        moments = np.add.reduceat(from_middle * since, firsts)
        self._runs.append(np.stack([counts, means, moments, jumps[firsts], np.full(len(firsts), position)]))
        self._last = float(times[-1])

    def corrected(self, times: Values, positions: Values) -> tuple[Values, Values]:
        """Times from these places in the file on the recorder's clock, and how much faster that runs."""
        if not self._offsets:
            return times, np.ones(len(times))
        places, measured, offsets = np.array(self._offsets).T
        resets = np.flatnonzero((np.diff(measured) < 0) | (np.abs(np.diff(offsets)) > _RESET)) + 1
        groups = np.split(np.arange(len(offsets)), resets)
        # A sender that closes can leave one wild measurement.
        groups = [group for group in groups if len(group) > 1] or groups
        lines = np.array([_robust_line(measured[group], offsets[group]) for group in groups])
        kept = np.concatenate(groups)
        line_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        after = np.minimum(np.searchsorted(places[kept], positions), len(kept) - 1)
        before = np.maximum(after - 1, 0)
        nearer = np.abs(measured[kept][before] - times) <= np.abs(measured[kept][after] - times)
        intercepts, slopes = lines[line_of[np.where(nearer, before, after)]].T
        return times + intercepts + slopes * times, 1 + slopes

    def _losses(self, middles: Values, means: Values, jumps: Values) -> list[int]:
        """The runs, of those between two pauses, before which samples were lost."""
        candidates = np.flatnonzero(jumps[1:] > self._least_loss) + 1
        if not len(candidates):
            return []
        # The stated rate may be off, so stamps are held against the usual step of the stream itself.
        steps = np.diff(means) / np.diff(middles)
        lags = means - middles * (np.median(steps) if len(steps) > 4 else 1 / self.rate)
        nominal = means - middles / self.rate
        reach, least = _COMPARED * self.rate, _LEAST_COMPARED * self.rate
        lows = np.searchsorted(middles, middles[candidates - 1] - reach)
        highs = np.searchsorted(middles, middles[candidates] + reach, side="right")
        return [
            run
            for low, run, high in zip(lows.tolist(), candidates.tolist(), highs.tolist(), strict=True)
            if min(each[run:high].min() - each[low:run].max() for each in (lags, nominal)) > self._least_loss
            and min(middles[run] - middles[0], middles[-1] - middles[run - 1]) >= least
        ]

    def stretches(self) -> tuple[list[tuple[int, float]], float, float]:
        """Each stretch's first index and time, the sample interval, and the stamps' scatter.

        Jitter is removed by least squares, with one slope for the stream and an intercept for each stretch.
        """
        counts, means, moments, jumps, positions = np.concatenate(self._runs, axis=1)
        means, speeds = self.corrected(means, positions)
        firsts = np.cumsum(counts) - counts
        middles = firsts + (counts - 1) / 2
        pause = max(_PAUSE_SECONDS, _PAUSE_SAMPLES / self.rate)
        edges = [0, *(np.flatnonzero(np.abs(jumps[1:] + 1 / self.rate) > pause) + 1).tolist(), len(counts)]
        breaks: Integers = np.concatenate(
            [
                low + np.array([0, *self._losses(middles[low:high], means[low:high], jumps[low:high])])
                for low, high in itertools.pairwise(edges)
            ]
        )
        sizes, totals = np.diff(breaks, append=len(counts)), np.add.reduceat(counts, breaks)
        index, time = (np.add.reduceat(counts * each, breaks) / totals for each in (middles, means))
        along, later = middles - np.repeat(index, sizes), means - np.repeat(time, sizes)
        spread = np.sum(counts * (along**2 + (counts**2 - 1) / 12))
        step = np.sum(counts * along * later + moments * speeds) / spread if spread else 1 / self.rate
        if abs(step * self.rate - 1) * totals.max() < 1e-3:
            step = 1 / self.rate
        starts = time - (index - firsts[breaks]) * step
        scatter = math.sqrt(np.average((later - along * step) ** 2, weights=counts))
        return (
            list(zip(firsts[breaks].astype(int).tolist(), starts.tolist(), strict=True)),
            float(step),
            scatter,
        )
