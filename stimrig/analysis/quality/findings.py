"""The size of each kind of dirt in a sweep, and the words for those that matter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.analysis.quality.clipping import is_at_rail, is_clipped
from stimrig.analysis.quality.decomposition import RESPONSE_SD, Decomposition, find_tails, finite
from stimrig.analysis.quality.layout import SweepLayout
from stimrig.analysis.quality.levels import Levels, find_levels
from stimrig.analysis.quality.waves import second_wave, whole_response
from stimrig.trace import Floats

CLIPPED, ARTEFACT, HUM, BACKGROUND, DRIFT = "clipped", "artefact", "hum", "background", "drift"
SECOND_WAVE, OUTSIDE_WINDOW = "second-wave", "outside-window"
WORDS = (CLIPPED, ARTEFACT, HUM, BACKGROUND, DRIFT, SECOND_WAVE, OUTSIDE_WINDOW)

#: Background activity spans about so many times its root mean square in a window.
BACKGROUND_SPAN = 5.0
#: Dirt matters to a sweep from this share of its amplitude.
OWN_SHARE = 0.1
#: And, in one sweep by itself, from so many volts from peak to peak: a quiet recording has less.
LEAST_VOLTS = {ARTEFACT: 1e-4, HUM: 1e-4, BACKGROUND: 3e-4, DRIFT: 1e-4, OUTSIDE_WINDOW: 2e-4}
#: The whole response must be so many times what the window holds of it.
_LARGER = 1.2


class Findings(NamedTuple):
    """Sizes are peak to peak in the window, in the sweep's unit. Times are seconds from the stimulus."""

    clipped: bool = False
    artefact: float = 0.0
    hum: float = 0.0
    background: float = 0.0
    drift: float = 0.0
    second_wave: float = 0.0
    #: The size of all that follows the artefact, in the window or not.
    whole: float = 0.0
    #: The size in the window without the tail, hum and drift; and without the tail only, if there is one.
    wave: float = 0.0
    without_tail: float = math.nan
    #: Nothing but the artefact stands out in the window.
    artefact_alone: bool = False
    mains: float = 0.0
    #: The root mean square of what is left at rest, before any filter.
    noise: float = 0.0
    #: When the wave has its larger and its smaller peak, and the share that the smaller is of the larger.
    peak_at: float = math.nan
    other_peak_at: float = math.nan
    other_share: float = 0.0
    #: When the rest between two waves comes, and when the whole has its first and last peak.
    between_at: float = math.nan
    whole_from: float = math.nan
    whole_to: float = math.nan
    #: It is clipped beyond doubt, however small its wave.
    at_rail: bool = False
    #: What each part is worth to the rectified area, and to the RMS.
    rectified: Levels = Levels()
    rms: Levels = Levels()
    #: The peaks of the whole lie in windows that are measured too.
    measured_elsewhere: bool = False

    @property
    def least_wave(self) -> float:
        """The size from which a wave stands clear of the background."""
        return RESPONSE_SD * self.noise

    def interference(self) -> dict[str, float]:
        """By word, the size of what adds to the amplitude."""
        return {ARTEFACT: self.artefact, HUM: self.hum, BACKGROUND: self.background, DRIFT: self.drift}

    def words(self, volts: float | None) -> list[str]:
        """What matters to this sweep by itself. `volts` is its unit's worth, if that is a voltage."""
        sizes = {word: size for word, size in self.interference().items() if size > OWN_SHARE * self.whole}
        if self.whole > max(_LARGER * self.wave, self.least_wave) and not self.measured_elsewhere:
            sizes[OUTSIDE_WINDOW] = self.whole - self.wave
        if volts is not None:
            found = {word for word, size in sizes.items() if size * volts > LEAST_VOLTS[word]}
        else:
            found = {word for word in sizes if word != BACKGROUND and self.whole > self.least_wave}
            found |= {ARTEFACT} if self.artefact_alone else set()
        sure = {CLIPPED: self.clipped, SECOND_WAVE: self.second_wave > 0}
        return [word for word in WORDS if word in found or sure.get(word)]


class Filtering(NamedTuple):
    """How sweeps came to be as they are measured."""

    raw: Floats
    #: With hum or a tail subtracted; `raw` itself if neither was.
    unfiltered: Floats
    #: The band-pass filter that followed, if one did: of sweeps, and the time at which they begin.
    band: Callable[[Floats, float], Floats] | None

    def rows(self, rows: slice) -> "Filtering":
        raw = self.raw[rows].astype(float)
        return Filtering(raw, raw if self.unfiltered is self.raw else self.unfiltered[rows], self.band)


def inspect_sweeps(sweeps: Floats, layout: SweepLayout, filtering: Filtering | None = None) -> list[Findings]:
    """The findings of each row, as it is measured: after `filtering`, if there is any."""
    part, layout = layout.near_window()
    body = layout.body
    if body.stop - body.start < 2:
        return [Findings()] * len(sweeps)
    measured = finite(sweeps[:, part])
    # A filter rounds a flat peak and makes a wave of a tail, so the shapes are judged before it.
    raw = measured if filtering is None else finite(filtering.raw[:, part])
    band, begins = filtering.band if filtering else None, -layout.stimulus / layout.rate
    subtracted = filtering is not None and filtering.unfiltered is not filtering.raw
    unfiltered = finite(filtering.unfiltered[:, part]) if filtering and subtracted else raw
    parts = Decomposition(unfiltered, layout)
    recorded = Decomposition(raw, layout) if subtracted else parts
    tails = find_tails(parts)
    alone = tails.alone | find_tails(recorded).alone if subtracted else tails.alone
    level = recorded.found.line[:, body].mean(axis=1, keepdims=True)
    at_rail = is_at_rail(raw[:, body] - level, recorded.noise)
    clipped = at_rail | is_clipped(raw[:, body] - level, recorded.waves[:, body], recorded.noise)

    def size_of(component: Floats, unfiltered_size: Floats) -> Floats:
        sizes, rows = unfiltered_size.copy(), np.flatnonzero(unfiltered_size > 3 * parts.noise)
        if band is not None and len(rows):
            sizes[rows] = np.ptp(band(component[rows], begins)[:, body], axis=1)
        return sizes

    found, background = parts.found, parts.noise
    hum = np.zeros(len(sweeps))
    hum[found.mains > 0] = np.ptp(found.hum[found.mains > 0, body], axis=1)
    artefact, without_tail = tails.size, tails.without
    if band is not None:
        background = np.minimum(background, parts.resting_rms(measured))
        fitted = np.flatnonzero(tails.fitted)
        if len(fitted):
            tail = band(found.tail[fitted], begins)[:, body]
            artefact[fitted] = np.ptp(tail, axis=1)
            without_tail[fitted] = np.ptp(measured[fitted, body] - tail, axis=1)
    elif layout.opens < layout.search:  # The window holds the stimulus itself.
        spike = np.ptp(parts.waves[:, layout.opens : layout.closes], axis=1) - np.ptp(
            parts.waves[:, body], axis=1
        )
        artefact = np.maximum(artefact, spike)

    inside, rows = parts.waves[:, body], np.arange(len(sweeps))
    places = np.array([inside.argmax(axis=1), inside.argmin(axis=1)])
    peaks = inside[rows, places]
    larger = np.abs(peaks).argmax(axis=0)
    second, between = second_wave(inside, parts.noise, layout)
    whole, *ends = whole_response(parts.waves, layout)

    def seconds(samples: Floats | NDArray[np.intp]) -> Floats:
        return (samples - layout.stimulus) / layout.rate

    columns = (
        *(clipped, artefact, size_of(found.hum, hum), BACKGROUND_SPAN * background),
        size_of(found.line, np.ptp(found.line[:, body], axis=1)),
        *(second, whole, peaks[0] - peaks[1], without_tail, alone, found.mains, parts.noise),
        *(seconds(body.start + places[which, rows]) for which in (larger, 1 - larger)),
        np.abs(peaks[1 - larger, rows]) / np.maximum(np.abs(peaks[larger, rows]), np.finfo(float).tiny),
        *(seconds(body.start + between), seconds(np.minimum(*ends)), seconds(np.maximum(*ends))),
        at_rail,
    )
    levels = find_levels(parts, background, band)
    return [Findings(*row) for row in zip(*(each.tolist() for each in columns), *levels, strict=True)]
