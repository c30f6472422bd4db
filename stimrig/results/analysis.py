"""The analysis of one session, the same whether its events arrive one by one or all at once."""

from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stimrig.analysis.measures import Measures
from stimrig.errors import InputError
from stimrig.record.events import Event, Exclusion, Result, Started
from stimrig.record.queue_history import QueueHistory
from stimrig.record.session import Session, append_events, open_session
from stimrig.results.curves import Curve
from stimrig.results.hunts import HuntRecord, hunt_records
from stimrig.results.m_wave import MWave, find_m_wave
from stimrig.results.maxima import Maxima
from stimrig.results.points import CurvePoints
from stimrig.results.pools import PooledTrials
from stimrig.results.records import FitRecord
from stimrig.results.series import (
    DEPARTURE,
    POOLED,
    CurveKey,
    block_label,
    series_of,
    setup_keys,
    tidy,
    varying,
)
from stimrig.results.settings import SAVED, Settings
from stimrig.results.windows import check_windows, measure_windows, with_windows
from stimrig.trial import Conditions, Trial


class Analysis:
    """Follows a `Session` as it grows. Work is done when a result is asked for, and only on what changed."""

    def __init__(self, session: Session | None = None, settings: Settings | None = None) -> None:
        self.session = Session() if session is None else session
        self._settings = settings
        self._measured: dict[int, dict[str, Measures]] = {}
        self._restart()

    def _restart(self) -> None:
        self._seen = 0
        self.queue_history = QueueHistory()
        self._departures: dict[tuple[str, Conditions | None], str] = {}
        self._trials: dict[int, Trial] = {}
        self._statuses: dict[int, str] = {}
        self._members: dict[CurveKey, list[Trial]] = {}
        self._points: dict[CurveKey, list[CurvePoints]] = {}
        self._pools: dict[tuple[object, ...], PooledTrials] = {}
        self._maxima: Maxima | None = None
        self._curves: dict[CurvePoints, Curve] = {}
        self._by_window: dict[str, Analysis] = {}
        self._m_waves: dict[str, MWave | None] = {}
        self._stale = False

    def add(self, event: Event) -> None:
        """Add an event to the session. Events added to `session` directly are noticed just the same."""
        self.session.add(event)

    @property
    def settings(self) -> Settings:
        """Set it to re-analyse. Until then, the session's own."""
        if self._settings is None and hasattr(self.session, "header"):
            self._settings = Settings.of(self.session)
        return self._settings or Settings()

    @settings.setter
    def settings(self, new: Settings) -> None:
        old = self.settings
        _check(self.session, new)
        if old.measuring != new.measuring:
            # Measured first, so that a filter which is refused leaves everything as it was.
            self._measured = measure_windows(self.session.trials, new)
        self._settings = new
        if new != old:
            self._restart()

    @property
    def by_window(self) -> dict[str, "Analysis"]:
        """By name, an analysis of this session in that window, for the channels that have it."""
        settings, found = self.settings, {}
        for name in dict.fromkeys(name for c in self.channels or ("",) for name in settings.window_set.of(c)):
            own = replace(settings, shown=name)
            if all(own.window_of(channel) == settings.window_of(channel) for channel in self.channels):
                found[name] = self
            else:
                found[name] = self._by_window.setdefault(name, Analysis(self.session, own))
        return found

    def m_wave(self, channel: str) -> MWave | None:
        """The channel's M-wave and its Mmax, whichever window is shown; None where it has none."""
        self._catch_up()
        if channel not in self._m_waves:
            self._m_waves[channel] = find_m_wave(self.usable(), self.settings, channel)
        return self._m_waves[channel]

    @property
    def header(self) -> Started:
        return self.session.header

    @property
    def name(self) -> str:
        """The animal, or failing that the file."""
        path = self.session.path
        return self.session.subject.get("id") or (path.stem if path else self.header.name)

    @property
    def channels(self) -> tuple[str, ...]:
        return self.header.channels if hasattr(self.session, "header") else ()

    def measures(self, number: int, channel: str) -> Measures:
        """One sweep's measures; all NaN where the trial has no such sweep."""
        self._catch_up()
        return self._measured.get(number, {}).get(channel) or Measures()

    def status(self, number: int) -> str:
        """A trial's status once exclusions are applied. Only `ok` trials are fitted."""
        self._catch_up()
        return self._statuses[number]

    def departure(self, block: str, conditions: Conditions | None) -> str:
        """Such as `coil new instead of coil previous`, if a skip or a move took a block from its plan."""
        self._catch_up()
        return self._departures.get((block, conditions), "")

    @property
    def departed(self) -> bool:
        """Whether any trial has a `departure`."""
        self._catch_up()
        return any(self._departures.values())

    def block_label(self, block: str) -> str:
        """The block's name, after what it really ran with if that is not what was planned."""
        self._catch_up()
        departures = (words for (name, _), words in self._departures.items() if words and name == block)
        return block_label(block, next(departures, ""))

    def usable(self, kind: str | None = None) -> list[Trial]:
        """The `ok` trials, of one kind of block or of all."""
        self._catch_up()
        return [t for n, t in self._trials.items() if self._statuses[n] == "ok" and kind in (None, t.kind)]

    @property
    def maxima(self) -> dict[str, float]:
        """Each channel's largest response in the session to any stimulus: the mean of its plateau."""
        return self._current_maxima().by_channel()

    def _current_maxima(self) -> Maxima:
        self._catch_up()
        if self._maxima is None:
            self._maxima = Maxima()
            for trial in self.usable():
                self._maxima.add(trial, self._measured[trial.number])
        return self._maxima

    @property
    def curves(self) -> list[Curve]:
        """By block, then duration, then channel."""
        self._catch_up()
        if self._stale:
            self._curves = {curve.points: curve for curve in self._current_curves()}
            self._stale = False
        return list(self._curves.values())

    def fit_records(self) -> list[FitRecord]:
        return [curve.record() for analysis in self.by_window.values() for curve in analysis.curves]

    def hunts(self) -> list[HuntRecord]:
        records = hunt_records(self.usable("threshold-hunt"), self._measured, self.settings)
        for record in records:
            if (label := self.block_label(record["block"])) != record["block"]:
                record["notes"].append(f"it ran with {label}")
        return records

    def results(self) -> dict[str, Any]:
        """The fits and the settings that gave them, as JSON values."""
        results = {"fits": self.fit_records(), "settings": self.settings.to_json()}
        hunts = self.hunts()
        return results | {"hunts": hunts} if hunts else results

    def save(self, results: dict[str, Any] | None = None) -> None:
        """Append the results and their settings to the session's file. Its raw data stay as they are."""
        if self.session.path is None:
            raise InputError("this session has no file in which to save its analysis")
        data = (results or self.results()) | {"settings": self.settings.to_json()}
        summary = f"Analysis saved, with the window {self.settings.window_set}"
        event = Result(self.session.time, SAVED, summary, data=data)
        append_events(self.session.path, [event])
        self.add(event)

    def _catch_up(self) -> None:
        if self._seen == len(self.session.events):
            return
        events = self.session.events[self._seen :]
        trials = [event for event in events if isinstance(event, Trial)]
        fresh = [t for t in trials if t.number not in self._measured or t.number in self._trials]
        self._measured |= measure_windows(fresh, self.settings)
        self._seen += len(events)
        self._m_waves = {}
        for event in events:
            self.queue_history.observe(event)
            if isinstance(event, Trial):
                self._add_trial(event)
            elif isinstance(event, Exclusion) and event.trial in self._trials:
                self._maxima = None
                self._update_status(self._trials[event.trial])
            elif isinstance(event, Started):
                self._stale = True

    def _add_trial(self, trial: Trial) -> None:
        self._trials[trial.number] = trial
        if trial.conditions and (key := (trial.block, trial.conditions)) not in self._departures:
            self._departures[key] = self.queue_history.departure(trial.block, asdict(trial.conditions))
        if series := self._update_status(trial):
            self._members.setdefault(series, []).append(trial)
        if self._statuses[trial.number] == "ok" and self._maxima is not None:
            self._maxima.add(trial, self._measured[trial.number])

    def _update_status(self, trial: Trial) -> CurveKey | None:
        """Settle a trial's status, and forget the fits that it is part of."""
        number = trial.number
        self._statuses[number] = self.settings.status(trial, self.session)
        self._stale = True
        self._pools = {key: pool for key, pool in self._pools.items() if pool.refers_before < number}
        if series := series_of(trial):
            self._points.pop(series, None)
            self._pools.pop((series.block, series.conditions), None)
        return series

    def _usable_in(self, series: CurveKey) -> list[Trial]:
        return [trial for trial in self._members[series] if self._statuses[trial.number] == "ok"]

    def _pool(self, series: CurveKey) -> PooledTrials:
        key = (series.block, series.conditions)
        if key not in self._pools:
            alike = [other for other in self._members if (other.block, other.conditions) == key]
            trials = sorted(
                (trial for other in alike for trial in self._usable_in(other)), key=lambda t: t.number
            )
            self._pools[key] = PooledTrials(trials, self.channels, self._measured, self.usable())
        return self._pools[key]

    def _current_curves(self) -> list[Curve]:
        setups: dict[object, list[CurveKey]] = defaultdict(list)
        earlier = {(points.series, points.channel): points for points in self._curves}
        for series in self._members:
            if series not in self._points:
                trials = self._usable_in(series)
                found = (
                    CurvePoints(series, channel, trials, self._measured, earlier.get((series, channel)))
                    for channel in self.channels
                )
                self._points[series] = [points for points in found if points.trials]
            if self._points[series]:
                setups[series.block, series.conditions].append(series)
        groups = [setup_keys(alike[0]) for alike in setups.values()]
        shown = varying(groups)
        departures = [self._departures.get((s.block, s.conditions), "") for s, *_ in setups.values()]
        if any(departures):
            shown = list(dict.fromkeys(["block", "coil", *shown, DEPARTURE]))
        maxima, unit, curves = self._current_maxima().with_errors(), self.header.intensity_unit, []
        for alike, keys, departure in zip(setups.values(), groups, departures, strict=True):
            keys[DEPARTURE] = departure or None
            for series in sorted(alike, key=lambda each: each.duration or 0.0):
                duration = self._points[series][0].duration
                group = {key: keys.get(key) for key in shown}
                group["duration_us"] = None if duration is None else tidy(duration * 1e6)
                pool = self._pool(series) if series.kind in POOLED else None
                for points in self._points[series]:
                    known, maximum = self._curves.get(points), maxima[points.channel]
                    if known is None or (known.group, known.reference, known.pool) != (group, maximum, pool):
                        own = self.settings.for_channel(points.channel)
                        known = Curve(points, group, own, maximum, unit, pool, m_wave=self.m_wave)
                    curves.append(known)
        return curves


def _check(session: Session, chosen: Settings) -> None:
    """Refuse settings that name what the session does not hold."""
    source = session.path or "the session"
    if unknown := {*chosen.exclude, *chosen.include} - {trial.number for trial in session.trials}:
        raise InputError(f"{source} has no trial {min(unknown)}; it has {len(session.trials)} trials")
    check_windows(session, chosen)


def analyse(session: Session | str | Path, settings: Settings | None = None, **changes: Any) -> Analysis:
    """Analyse a session or its file. `changes` are fields of `Settings`, such as `low_pass=1e3`.

    `window` and `windows` take whatever `--window` does, a `Window`, or a list of these.
    """
    if not isinstance(session, Session):
        session = open_session(session)
    given = [changes.pop(key) for key in ("window", "windows") if key in changes]
    chosen = settings or Settings.of(session)
    if windows := [w for each in given if each for w in (each if isinstance(each, list | tuple) else [each])]:
        chosen = with_windows(session, chosen, windows)[0]
    chosen = replace(chosen, **changes)
    _check(session, chosen)
    return Analysis(session, chosen)


def how_it_ended(session: Session) -> str:
    """Words to follow the session's name, such as `was interrupted`."""
    words = {"running": "is still running", "fault": "was stopped by a fault"}
    return words.get(session.outcome, f"was {session.outcome}")


def overlay(first: Analysis, second: Analysis) -> list[tuple[Curve | None, Curve | None]]:
    """Two sessions' curves, paired by channel and duration; the same block, coil and bank are preferred."""

    def likeness(one: Curve, other: Curve) -> int:
        theirs = setup_keys(other.series)
        same = sum(theirs.get(key) == value for key, value in setup_keys(one.series).items())
        return same + 2 if one.series.kind == other.series.kind else same

    def key(curve: Curve) -> tuple[object, ...]:
        return curve.channel, curve.series.duration, curve.x_unit

    def misnamed(one: Curve, other: Curve) -> bool:
        """They would be shown under one name, although a skip or a move gave one of them another set-up."""
        departed = one.group.get(DEPARTURE) or other.group.get(DEPARTURE)
        set_ups = (each.series.conditions for each in (one, other))
        return bool(departed) and len({each and replace(each, offset=0.0) for each in set_ups}) > 1

    ours, theirs = first.curves, second.curves
    options = [(a, b) for a in ours for b in theirs if key(a) == key(b) and not misnamed(a, b)]
    partner: dict[Curve, Curve] = {}
    for one, other in sorted(options, key=lambda option: -likeness(*option)):
        if one not in partner and other not in partner.values():
            partner[one] = other
    pairs: list[tuple[Curve | None, Curve | None]] = [(one, partner.get(one)) for one in ours]
    return pairs + [(None, other) for other in theirs if other not in partner.values()]
