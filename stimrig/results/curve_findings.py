"""The findings of a curve's sweeps, weighed against its largest response and put into notes."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np

from stimrig import units
from stimrig.analysis.measures import AMPLITUDE, AREA, MAIN_WINDOW, RESPONSE_SD, Measures
from stimrig.analysis.quality import findings as kinds
from stimrig.analysis.quality.clipping import CLEAR_SD, is_compressed
from stimrig.analysis.quality.decomposition import Decomposition, finite
from stimrig.analysis.quality.findings import Findings
from stimrig.analysis.quality.waves import APART
from stimrig.analysis.windows import written
from stimrig.results.settings import Settings
from stimrig.results.sweeps import in_volts, shown_unit
from stimrig.trace import Floats
from stimrig.trial import Trial

#: Dirt of some share of the largest response moves a threshold by about that share. It is reported from
#: these, which leave room for a shallow curve. The second is for a tail and drift, which move latencies.
_SHARE, _SLOW_SHARE = 0.045, 0.02
#: From this share it is reported however quiet the recording is, and from the next in a single sweep.
_LARGE_SHARE, _GROSS_SHARE = 0.15, 0.3
#: Otherwise it must spoil this share of the sweeps.
_SPOILED = 0.1
#: Where a curve has weak sweeps, only those count in which the dirt is this share of the wave.
_OWN_SHARE = 0.25
#: A curve that stops short is judged against this share of its channel's largest response.
_SHORT_CURVE = 0.5
#: The response is cut, or lies elsewhere, if the whole is so many times what the window holds.
_LARGER = 1.08
#: So many sweeps are named for exclusion, or compared for their shape.
_FEW = 6
#: A sweep this long tells 50 Hz from 60 Hz.
_TELLS_MAINS = 25e-3
#: Even a quiet recording's noise adds some per cent to an area, so that is reported from this share.
_SUMMED_NOISE_SHARE = 0.06
#: A baseline this long tells interference from the slow end of a wave.
_SHOWS_REST = 5e-3
#: A sine spans about so many times its mean size.
_SINE_SPAN = 3.0
#: A narrower window is worth naming if it is at most this share as long.
_NARROWER = 0.9
#: Hum and a tail show in this share of the sweeps that are dirty.
_STEADY = 0.7


def _ms(seconds: float) -> str:
    return f"{round(seconds * 1e3, 1):g}ms"


def _without_chance(found: list[Findings], length: float) -> list[Findings]:
    """Slow background activity can pass for hum, drift or a tail in one sweep, but not in all alike."""
    weaker = sorted(found, key=lambda each: each.whole)[: max(len(found) // 2, 3)]
    sizes = [each.interference() for each in weaker]
    worst = [max(of_sweep, key=of_sweep.__getitem__) for of_sweep in sizes]
    largest = [of_sweep[word] for of_sweep, word in zip(sizes, worst, strict=True)]
    usual = float(np.median(largest))
    places = [place for place, size in enumerate(largest) if size > usual / 2]
    dirty, leading = [weaker[place] for place in places], Counter(worst[place] for place in places)
    mains = Counter(each.mains for each in dirty if each.mains)
    one_mains = length < _TELLS_MAINS or max(mains.values(), default=0) >= _STEADY * mains.total()
    steady = {
        kinds.HUM: one_mains and mains.total() >= _STEADY * len(dirty),
        kinds.ARTEFACT: sum(each.artefact > 0 for each in dirty) >= _STEADY * len(dirty),
        kinds.DRIFT: leading[kinds.DRIFT] >= len(dirty) / 2,
    }
    if steady[kinds.DRIFT] and not steady[kinds.ARTEFACT]:  # A bend in the drift can pass for a tail.
        return [each._replace(artefact=0.0) if each.artefact < usual else each for each in found]
    if any(steady[word] and leading[word] >= len(dirty) / 2 for word in steady):
        return found
    merged = []
    for each in found:
        # A tail that grows with the stimulus is absent from the weaker sweeps, and stands out in the others.
        dirt = each.artefact, each.hum, each.drift
        artefact, hum, drift = [0.0 if size < 3 * usual else size for size in dirt]
        size = max([each.background, *[size for size in dirt if size < 3 * usual]])
        noise = max(each.noise, size / kinds.BACKGROUND_SPAN) if size > each.background else each.noise
        merged.append(each._replace(artefact=artefact, hum=hum, drift=drift, background=size, noise=noise))
    return merged


class CurveFindings:
    """Each check gives its note, or an empty text."""

    def __init__(
        self,
        channel: str,
        trials: Sequence[Trial],
        measures: Sequence[Measures],
        settings: Settings,
        maximum: float,
    ) -> None:
        self._channel, self._trials, self._settings = channel, trials, settings
        self._window = settings.window
        self._sweep = trials[0].sweeps[channel]
        self._length = len(self._sweep.samples) / self._sweep.rate
        self._as_found = [each.findings for each in measures]
        self._found = _without_chance(self._as_found, self._length)
        self._volts = in_volts(self._sweep.unit)
        #: The places of the sweeps whose wave stands clear of the background, the largest first.
        self._clear = sorted(
            (
                i
                for i, each in enumerate(self._found)
                if each.wave > each.least_wave and not each.artefact_alone
            ),
            key=lambda i: -self._found[i].wave,
        )
        self._top = float(np.median([self._found[i].wave for i in self._clear[:3]] or [0.0]))
        self._largest = [i for i in self._clear if self._found[i].wave >= 0.8 * self._top]
        #: How many sweeps have so small a wave that any dirt shows plainly.
        self._weak = sum(
            each.whole < _SHARE / _OWN_SHARE * self._top + each.least_wave for each in self._found
        )
        self._noise = float(np.median([each.noise for each in self._found]))
        own = max((each.size for each in measures if each.size > 0), default=math.inf)
        self._reference = self._top * max(1.0, _SHORT_CURVE * maximum / own)
        #: For an area or an RMS: each sweep's dirt, as the amplitude of a wave that would measure the same.
        self._weighed: list[Findings] = []
        if settings.measure != AMPLITUDE.name and self._clear:
            levels = [each.rectified if settings.size is AREA else each.rms for each in self._as_found]
            self._per_level = self._top / float(np.median([levels[i].wave for i in self._clear[:3]]))
            for each, level in zip(self._as_found, levels, strict=True):
                sizes = {word: getattr(level, word) * self._per_level for word in each.interference()}
                self._weighed.append(each._replace(**sizes))
            self._weighed = _without_chance(self._weighed, self._length)

    def _size(self, size: float) -> str:
        factor, unit = shown_unit(self._sweep.unit)
        return f"{float(f'{size * factor:.2g}'):g} {unit}".strip()

    def _window_option(self, start: float, end: float) -> str:
        last = self._sweep.start + (len(self._sweep.samples) - 1) / self._sweep.rate
        name = "" if self._window.name == MAIN_WINDOW else f"{self._window.name}="
        return f"--window {name}{_ms(start)}:{_ms(min(end, math.floor(last * 1e4) / 1e4))}"

    def clipping(self) -> str:
        labelled = {i for i, t in enumerate(self._trials) if self._channel in t.labels.get("clipped", ())}
        labelled |= {i for i, each in enumerate(self._found) if each.at_rail}
        flat = {i for i, each in enumerate(self._found) if each.clipped}
        # A limit shows in the largest sweeps. A flat peak in a lesser one is two phases side by side.
        largest = self._clear[:_FEW]
        cure = "no option restores them, so record again with a lower amplifier.gain or a wider input range"
        if labelled or (flat and len(flat.intersection(largest)) >= len(largest) / 3):
            return f"{len(labelled | flat)} of the sweeps are clipped, and read too low; {cure}"
        lesser = [i for i in self._clear if 0.1 < self._found[i].wave / self._top < 0.8]
        lesser.sort(key=lambda i: abs(self._found[i].wave / self._top - 0.4))
        if is_compressed(self._waves(self._largest[:_FEW]), self._waves(lesser[:_FEW])):
            return f"the largest sweeps are softly clipped, and read too low; {cure}"
        return ""

    def _waves(self, places: Sequence[int]) -> list[Floats]:
        """The waves in the window, unfiltered, of those sweeps that show their whole shape clearly."""
        alike = defaultdict(list)
        for place in places:
            found, sweep = self._found[place], self._trials[place].sweeps[self._channel]
            layout = self._window.layout(len(sweep.samples), sweep.rate, sweep.start)
            if layout is not None and found.wave > 1.5 * CLEAR_SD * found.noise:
                alike[layout].append(sweep.samples)
        waves: list[Floats] = []
        for layout, sweeps in alike.items():
            part, near = layout.near_window()
            waves += list(Decomposition(finite(np.array(sweeps, float)[:, part]), near).waves[:, near.body])
        return [wave for wave in waves if np.abs(wave[[0, -1]]).max() < 0.2 * np.abs(wave).max()]

    def _spoiled(self, word: str) -> list[int]:
        if not self._clear:
            return [i for i, each in enumerate(self._found) if word in each.words(self._volts)]
        least = (_SLOW_SHARE if word in (kinds.ARTEFACT, kinds.DRIFT) else _SHARE) * self._reference
        if self._volts is not None:
            least = max(least, min(kinds.LEAST_VOLTS[word] / 3 / self._volts, _LARGE_SHARE * self._reference))
        # In a large sweep, what is slight beside its own wave may be that wave's slow end.
        own = _OWN_SHARE if self._weak else kinds.OWN_SHARE
        if word == kinds.ARTEFACT and self._sweep.start < -1e-3:  # A baseline shows a tail beyond doubt.
            own = kinds.OWN_SHARE / 2
        sizes = enumerate(map(attrgetter(word, "whole"), self._found))
        return [i for i, (size, whole) in sizes if size > least and size > own * whole]

    def _spoiled_sums(self, word: str) -> list[int]:
        """Dirt that fills the window adds far more to an area or an RMS than to an amplitude."""
        if not self._weighed:
            return []
        least = (_SUMMED_NOISE_SHARE if word == kinds.BACKGROUND else _SHARE) * self._reference
        if self._volts is not None:
            span = kinds.BACKGROUND_SPAN if word == kinds.BACKGROUND else _SINE_SPAN
            quiet = kinds.LEAST_VOLTS[word] / 3 / self._volts / span * self._per_level
            least = max(least, min(quiet, _LARGE_SHARE * self._reference))
        own = _OWN_SHARE if self._weak else kinds.OWN_SHARE
        if self._sweep.start > -_SHOWS_REST:  # A wave's slow end can then pass for nearly as much dirt.
            own = 1.0
        return [i for i, e in enumerate(self._weighed) if getattr(e, word) > max(least, own * e.whole)]

    def _usual(self, word: str) -> float:
        return float(np.median([getattr(each, word) for each in self._found]))

    def interference(self, word: str) -> str:
        spoiled = self._spoiled(word)
        sizes = [getattr(self._found[i], word) for i in spoiled]
        gross = self._clear and word != kinds.HUM and max(sizes, default=0.0) > _GROSS_SHARE * self._reference
        enough = min(_SPOILED * len(self._found), max(self._weak / 2, 2) if self._weak else math.inf)
        if len(spoiled) < enough and not gross:
            spoiled = self._spoiled_sums(word)
            if len(spoiled) < enough:
                return ""
            sizes = [getattr(self._as_found[i], word) for i in spoiled]
        measured = "amplitudes" if self._settings.size is AMPLITUDE else self._settings.size.title
        size = float(np.median(sizes))
        if word == kinds.ARTEFACT:
            return self._artefact_note(max(sizes))
        if word == kinds.HUM:
            mains = Counter(self._found[i].mains for i in spoiled).most_common(1)[0][0]
            cure = f"--notch {mains:g}Hz removes it"
            if self._settings.notch == mains:
                cure = "the notch has left it, so check the ground and the leads"
            return f"mains hum of {self._size(size)} peak to peak adds to the {measured}; {cure}"
        if word == kinds.DRIFT:
            corner = max(1.5 / self._length, 0.4 / (self._window.end - self._window.start))
            corner = float(f"{max(corner, 1.5 * (self._settings.high_pass or 0)):.2g}")
            return (
                f"the baseline drifts by {self._size(size)} across the window, which moves the {measured} "
                f"and latencies; --high-pass {corner:g}Hz levels it"
            )
        found = (
            f"background activity of {self._size(size / kinds.BACKGROUND_SPAN)} RMS adds to the {measured}"
        )
        if len(spoiled) <= min(_FEW, len(self._found) / 3):
            return (
                f"{found}; --exclude {','.join(str(self._trials[i].number) for i in spoiled)} leaves it out"
            )
        if self._largest:
            first, last = self._peaks
            margin = max((last - first) / 2, 0.5e-3)
            start, end = max(first - margin, self._window.start), min(last + margin, self._window.end)
            if end - start <= _NARROWER * (self._window.end - self._window.start):
                option = self._window_option(start, end)
                return f"{found}; {option} takes in less of it, but only a quiet muscle cures it"
        return f"{found}; no option removes it, so record from a quiet muscle"

    def _artefact_note(self, size: float) -> str:
        found = f"the stimulus artefact reaches into the window, by up to {self._size(size)}"
        if self._window.start < self._window.search_start:
            return (
                f"{found}; {self._window_option(self._window.artefact_end, self._window.end)} opens after it"
            )
        if self._settings.remove_tail:
            return f"{found}; it is no smooth tail, so give a --window that opens after it"
        return f"{found}; --remove-tail takes its tail away"

    @cached_property
    def _peaks(self) -> tuple[float, float]:
        """The earliest and the latest time at which the largest sweeps have a peak."""
        largest = [self._found[i] for i in self._largest]
        main = float(np.median([each.peak_at for each in largest]))
        times = [each.peak_at for each in largest] + [e.other_peak_at for e in largest if e.other_share > 0.2]
        first, last = np.quantile(times, [0.1, 0.9]).tolist()
        return min(first, main), max(last, main)

    def second_wave(self) -> str:
        if not self._largest:
            return ""
        first, last = self._peaks
        margin = max(APART - (last - first) / 2, 0.6 * (last - first))
        least_size = max(_SHARE * self._reference, 1.5 * RESPONSE_SD * self._noise, self._usual(kinds.HUM))
        sizeable = [self._found[i] for i in self._clear if self._found[i].wave > least_size]
        # Where it is the larger of the two, the sweep's peak lies away from that of the largest sweeps.
        displaced = [each.peak_at for each in sizeable if not first - margin <= each.peak_at <= last + margin]
        rests = [each.between_at for each in sizeable if each.second_wave > least_size]
        least = max(2.0, _SPOILED / 2 * len(self._found))
        if len(rests) >= least:
            between = float(np.median(rests))
        elif len(displaced) >= least:
            other = float(np.median(displaced))
            between = (other + (last if other > last else first)) / 2
        else:
            return ""
        window = self._window
        main_is_first = np.median([self._found[i].peak_at for i in self._largest]) < between
        option = self._window_option(*((window.start, between) if main_is_first else (between, window.end)))
        return (
            f"the window holds a second wave, {'after' if main_is_first else 'before'} "
            f"{units.show(round(between, 4), 's')}, which is measured wherever it is the larger; "
            f"{option} holds the main wave alone"
        )

    def outside_window(self) -> str:
        clear = [each for each in self._found if each.whole > 1.5 * each.least_wave]
        largest = sorted(clear, key=lambda each: -each.whole)[:3]
        if len(largest) < min(2, len(self._found)) or all(each.measured_elsewhere for each in largest):
            return ""
        whole = float(np.median([each.whole for each in largest]))
        held = float(np.median(sorted(each.wave for each in self._found)[-len(largest) :]))
        slight = (
            self._volts is not None
            and (whole - held) * self._volts < kinds.LEAST_VOLTS[kinds.OUTSIDE_WINDOW] / 3
        )
        if whole < _LARGER * held + 3 * self._noise or slight:
            return ""
        first = float(np.median([each.whole_from for each in largest]))
        last = float(np.median([each.whole_to for each in largest]))
        margin = max(last - first, 1e-3)
        start, end = max(first - margin, self._window.search_start), last + 1.5 * margin
        cure = f"{self._window_option(start, end)} measures it"
        if self._window.name != MAIN_WINDOW and not (self._window.start < last and first < self._window.end):
            cure = self._added_window(start, end)
        return (
            f"a wave of {self._size(whole)} lies outside the window or is cut by it, and the window holds "
            f"{self._size(held)}; {cure}"
        )

    def _added_window(self, start: float, end: float) -> str:
        """A named window is meant for its own wave, so another wave gets another window."""
        kept = sorted((self._window, *self._settings.beside), key=lambda window: window.start)
        names = ["M", "early"] if start < kept[0].start else ["late"]
        names += [f"wave{number}" for number in range(1, len(kept) + 1)]
        name = next(name for name in names if all(name != window.name for window in kept))
        span = self._window_option(start, end).rpartition("=")[2]
        options = " ".join(f"--window {shlex.quote(written(window))}" for window in kept)
        return f"{options} --window {name}={span} adds a window for it"
