"""From the samples around a pulse to its trial: voltages, current and sweeps."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stimrig.analysis.measures import amplitude
from stimrig.analysis.windows import WindowSet
from stimrig.errors import Fault
from stimrig.model.circuit import Discharge
from stimrig.results.quality import with_quality
from stimrig.rig import sweeps
from stimrig.rig.charger import StrayDischarge
from stimrig.rig.onsets import SYNC_WIDTH, CurrentOnsets, DropOnsets, Onsets, SyncOnsets
from stimrig.rig.safety.measurement import ABSENT, measure_pulse
from stimrig.rig.safety.monitor import NEARLY_SAFE
from stimrig.rig.safety.pulses import PulseModel, Shot, TrialOutcome
from stimrig.rig.streams import Tap, tap_of
from stimrig.rig.sweeps import Sweeps, muscles_in
from stimrig.trace import SweepSpan, Trace
from stimrig.trial import Trial

#: How long after its command a pulse may come, and how long one that does not come is waited for.
LATENCY = 0.5
_PREDICTED_POINTS = 600
#: The current is kept from this long before its onset, and for at least this long after it.
_CURRENT_SPAN = 50e-6, 600e-6
#: The capacitor's voltage is the mean over this long, ending `_GUARD_TIME` before a pulse or with its sweep.
_AVERAGING, _GUARD_TIME = 0.01, 2e-3
#: The current of a discharge from so many volts is seen beside any pulse.
_WEAKEST_STRAY = 5.0
#: The gate's clock and a recorder's may differ by this share.
_CLOCK_ERROR = 0.02


def span_of(windows: WindowSet) -> SweepSpan:
    """How far a sweep reaches before and after its stimulus."""
    return SweepSpan(max(sweeps.BEFORE, -windows.start + 2e-3), max(sweeps.AFTER, windows.end + 2e-3))


def with_sweeps(trial: Trial, found: Sweeps, muscles: Sequence[str], windows: WindowSet) -> Trial:
    traces = found.in_order(muscles)
    amplitudes = {
        name: size
        for name, trace in traces.items()
        if math.isfinite(size := amplitude(trace, windows.first(name)))
    }
    status = "incomplete" if found.lost else "ok"
    trial = replace(
        trial, status=status, sweeps=traces, amplitudes=amplitudes, labels=trial.labels | found.labels
    )
    return with_quality(trial, windows)


def predicted_current(pulse: Discharge) -> Trace:
    step = max(len(pulse.time) // _PREDICTED_POINTS, 1)
    return Trace(pulse.current[::step].astype(np.float32), 1 / float(pulse.time[step]), unit="A")


class PulseAcquisition:
    """The taps that record one command to the gate. Make it just before that command."""

    def __init__(self, model: PulseModel, taps: list[Tap], shots: Sequence[Shot], windows: WindowSet) -> None:
        self._model, self._rig, self._taps, self._shots = model, model.rig, taps, shots
        self._windows, self._span = windows, span_of(windows)
        capacitor = tap_of(taps, "capacitor")
        assert capacitor is not None
        self._capacitor, self._clock = capacitor, capacitor.clock
        self._commanded_at = self._clock.now()
        self._command_took = 0.0
        self._period = shots[1].delay if len(shots) > 1 else math.inf
        #: No pulse can be in the samples that have come. It is expected in those that are taken now.
        self._first = {tap: tap.count for tap in taps}
        self._due = {tap: max(tap.index_at(self._commanded_at), tap.count) for tap in taps}
        self._weakest = model.predict(shots[-1])
        self._length = max(1.5 * float(self._weakest.time[-1]), 1e-3)
        self._discharges = self._discharges_on(capacitor)
        self._onsets = {tap: self._onsets_on(tap) for tap in taps}
        self._rested_at = math.inf

    def _discharges_on(self, tap: Tap) -> Onsets:
        if "current" in tap.signals:
            share = min(ABSENT, _WEAKEST_STRAY / self._shots[-1].voltage)
            return CurrentOnsets(tap, tap.count, self._rig, share * self._weakest.peak_current, self._length)
        return DropOnsets(tap, tap.count, self._rig, self._shots[-1].voltage, self._length)

    def _onsets_on(self, tap: Tap) -> Onsets:
        if "sync" in tap.signals and "current" not in tap.signals:
            return SyncOnsets(tap, tap.count, SYNC_WIDTH)
        return self._discharges if tap is self._capacitor else self._discharges_on(tap)

    def commanded(self) -> None:
        """The command has returned."""
        self._command_took = self._clock.now() - self._commanded_at

    def holds(self, index: int) -> bool:
        """Whether every tap holds that shot's whole sweep, or should by now."""
        for tap in self._taps:
            tap.check_flowing()
            place, marked = self._places(self._onsets[tap])[index]
            waited = 0.0 if marked or index > 0 else self._first_pulse_within(tap)
            if tap.count < place + math.ceil((waited + self._span.after) * tap.rate) + 2:
                return False
        return True

    def cut_short(self, rested_at: float) -> None:
        """The outputs went to rest at this time of the clock, or later. Wait for a sweep under way."""
        self._rested_at = rested_at
        ends = [(tap, tap.present + math.ceil(self._span.after * tap.rate) + 2) for tap in self._taps]
        for tap, count in ends:
            with suppress(Fault):
                tap.fill(count)

    def seen(self, index: int) -> bool:
        return any(self._places(onsets)[index][1] for onsets in self._onsets.values())

    def _first_pulse_within(self, tap: Tap) -> float:
        """Another recorder may run late. On the capacitor's, a train's first pulse precedes its second."""
        return self._command_took + (min(LATENCY, self._period / 2) if tap is self._capacitor else LATENCY)

    def _places(self, onsets: Onsets) -> list[tuple[int, bool]]:
        """For each shot: the sample at which it began and True, or at which it should have and False."""
        tap, found = onsets.tap, np.array(onsets.found(), dtype=int)
        period, reach = self._period, self._first_pulse_within(tap)
        expected, places = self._due[tap], []
        for _ in self._shots:
            near = found[np.abs(found - expected) <= reach * tap.rate]
            if len(near):
                expected = int(near[np.argmin(np.abs(near - expected))])
            places.append((expected, len(near) > 0))
            if period < math.inf:
                expected += round(period * tap.rate)
                reach = _CLOCK_ERROR * period if len(near) else min(reach, period / 2)
        return places

    def _stray_onsets(self) -> list[int]:
        marks = {place for place, marked in self._places(self._discharges) if marked}
        return [onset for onset in self._discharges.found() if onset not in marks]

    def has_stray(self) -> bool:
        """Whether one has been seen, along with the voltage that it left."""
        measured = self._capacitor.count - (self._length + _GUARD_TIME) * self._capacitor.rate
        return any(onset < measured for onset in self._stray_onsets())

    def level_before(self, index: int) -> float:
        """The capacitor's newest reading; NaN once that shot is due, or just after a stray discharge."""
        tap = self._capacitor
        if tap.count >= self._place(tap, index) - _GUARD_TIME * tap.rate or self._stray_onsets():
            return math.nan
        return self._level(tap.count - math.ceil(_AVERAGING * tap.rate), tap.count)

    def strays(self) -> list[StrayDischarge]:
        """The discharges that no shot accounts for."""
        flowed = isinstance(self._discharges, CurrentOnsets)
        voltages = np.nan_to_num([self._voltages(onset) for onset in self._stray_onsets()]).tolist()
        return [StrayDischarge(before, after, flowed or after > NEARLY_SAFE) for before, after in voltages]

    def disturbed(self, index: int) -> bool:
        """Whether a stray discharge lies in that shot's sweep."""
        place, rate = self._place(self._capacitor, index), self._capacitor.rate
        return any(
            -self._span.before <= (onset - place) / rate <= self._span.after for onset in self._stray_onsets()
        )

    def _place(self, tap: Tap, index: int) -> int:
        return self._places(self._onsets[tap])[index][0]

    def read(self, index: int, intent: Trial, validating: bool) -> TrialOutcome:
        """The trial of shot `index`. It stays `unknown` if the capacitor's samples are missing."""
        shot, found, place = self._shots[index], Sweeps(), self._place(self._capacitor, index)
        initial, final = self._voltages(place)
        if math.isnan(initial + final):
            return TrialOutcome(intent)
        for tap in self._taps:
            found.add(tap, self._rig, self._place(tap, index), self._span, self._windows.start)
        circuit = self._model.circuit(self._model.as_measured(shot.conditions))
        current = self._current(index, initial, circuit.inductance)
        measures = measure_pulse(circuit, shot.duration, initial, final, current)
        left = 0.0 if shot.duration is None else final
        trial = with_sweeps(intent, found, self._rig.muscles, self._windows)
        trial = replace(
            trial,
            initial_voltage=initial,
            final_voltage=final,
            duration=shot.duration or (measures.current.time_to_peak if measures.current else None),
            energy=shot.conditions.capacitance * (initial**2 - left**2) / 2,
            peak_current=measures.current.peak if measures.current else None,
            traces=trial.traces | ({"current": current} if current else {}),
            labels=trial.labels | measures.labels,
        )
        sweep_end = self._capacitor.time + place / self._capacitor.rate + sweeps.AFTER
        dumped = self._rig.dump_relay and sweep_end > self._rested_at
        unmarked = [
            tap
            for tap in self._taps
            if muscles_in(tap, self._rig) and not self._places(self._onsets[tap])[index][1]
        ]
        if dumped or unmarked:
            trial = replace(trial, status="incomplete")
        silent = next((tap.name for tap in unmarked if not tap.lost_since(self._first[tap])), None)
        return TrialOutcome(trial, measures, self._rise_after(place), silent, validating, dumped)

    def _level(self, first: int, end: int) -> float:
        volts = self._capacitor.signal("capacitor", first, end)
        known = volts[np.isfinite(volts)]
        return float(self._rig.divider.volts(known).mean()) if len(known) else math.nan

    def _voltages(self, place: int) -> tuple[float, float]:
        """The capacitor before and after the discharge at this sample, clear of any other."""
        rate, others = self._capacitor.rate, np.array(self._discharges.found())
        averaging, guard, length = (
            math.ceil(each * rate) for each in (_AVERAGING, _GUARD_TIME, self._length)
        )
        earlier, later = others[others < place - length], others[others > place + length]
        first = max([place - guard - averaging, *(earlier + length)])
        end = min([place + round(sweeps.AFTER * rate), self._capacitor.count, *(later - guard // 4)])
        before = self._level(first, max(place - guard, (first + place) // 2))
        return before, self._level(max(end - averaging, place + length), end)

    def _rise_after(self, place: int) -> float:
        """The volts a second by which the capacitor rises at the end of the sweep."""
        rate = self._capacitor.rate
        end, count = place + round(sweeps.AFTER * rate), math.ceil(_AVERAGING * rate)
        return (self._level(end - count, end) - self._level(end - 2 * count, end - count)) / _AVERAGING

    def _current(self, index: int, initial: float, inductance: float) -> Trace | None:
        if (tap := tap_of(self._taps, "current")) is None:
            return None
        place, lasts = self._place(tap, index), float(self._weakest.time[-1])
        before, after = _CURRENT_SPAN[0], min(max(_CURRENT_SPAN[1], 1.2 * lasts), sweeps.AFTER)
        zero = np.nanmean(
            np.append(tap.around("current", place, _AVERAGING + _GUARD_TIME, -_GUARD_TIME), 0.0)
        )
        piece = (tap.around("current", place, before, after) - zero) / self._rig.volts_per_ampere
        mark = round(before * tap.rate)
        if piece[mark] < 0:  # A probe may be clamped on either way round.
            piece = -piece
        # At first the current rises by V / L, which places its onset between two samples.
        while mark and piece[mark - 1] > 0.3 * piece[mark] > 0 and piece[mark - 1] > 0.01 * piece.max():
            mark -= 1
        lead = min(max(piece[mark] * inductance / max(initial, 1.0), 0.0), 2 / tap.rate)
        return Trace(piece.astype(np.float32), tap.rate, float(np.nan_to_num(lead)) - mark / tap.rate, "A")
