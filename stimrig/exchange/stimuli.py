"""When the stimuli came: from markers, a sync channel, the artefact, or a sweep's own time axis."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.delays import doubt_delay
from stimrig.exchange.detection import Stimuli, from_artefact, from_sync
from stimrig.exchange.evidence import Evidence
from stimrig.exchange.markers import SAME_TIME, families, marker_times, named_markers, pattern_of
from stimrig.exchange.options import ImportOptions, quoted
from stimrig.exchange.recording import MAX_TRIALS, Progress, Recording, match_name
from stimrig.files.tables import listing

_SYNC = re.compile(r"(?<![a-z])(sync|trig(ger)?|ttl|stim)(?![a-z])", re.IGNORECASE)
#: These may be part of a muscle's name too, so they count only where they are all of it.
_SYNC_WORDS = (
    r"stim(uli|ulus|ulator|ulation)?|trig(gers?)?|synch?|ttl|"
    r"tms|magstim|ds[578][ar]?|markers?|digital"
)
_FILLERS = r"in|out|input|output|pulses?|signal|channel|ch|line|monitor|analog|adc|aux|stp|[\W\d_]"
_ONLY_SYNC = re.compile(rf"({_FILLERS})*({_SYNC_WORDS})({_FILLERS}|{_SYNC_WORDS})*", re.IGNORECASE)
_STIMULUS = re.compile(
    r"stim|trig|(?<![a-z])([sp]?tms|pulses?|shocks?|ttl|sync|digital)(?![a-z])|^s\s*\d+$", re.I
)
_NO_ONSET = re.compile(r"(?<![a-z])(off|offset|end|stop|falling|no|sham|response)(?![a-z])", re.IGNORECASE)
_ENDING = re.compile(r"(?<![a-z])(off|offset|end|stop|falling)(?![a-z])", re.IGNORECASE)
_ARTEFACT = re.compile(r"art[ei]fact(?::(.+))?", re.IGNORECASE)
_TYPED = ("keyboard", "textmark")  # Spike2's channels for the operator's remarks
_STRENGTH = re.compile(r"[\d#]\s*(%|mA\b)")
#: In these formats an event channel is a wire or a setting, and scripts rely on a lone one being taken.
_WIRED_EVENTS = (
    "Blackrock",
    "Spike2",
    "Axon",
    "NI TDMS",
    "NWB",
    "MATLAB arrays",
    "table",
    "CED Spike2",
    "CED Signal export",
)
_ONE_SWEEP = 0.5  # seconds; a recording no longer than this, with nothing to mark stimuli, is one sweep
_ONE_MOMENT = 0.001  # seconds
_LONGEST_NAME = 60  # characters; a longer marker is offered as a pattern
_RECURS = 3  # beside a kind of marker that comes this often, one that comes once is a remark


class UnsettledStimuliError(InputError):
    """The file can be read, but does not say when the stimuli came."""


@dataclass
class _Source:
    """Markers or a sync channel, which may give the stimuli."""

    #: As `--trigger` names it.
    trigger: str
    stimuli: Stimuli
    notes: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return sum(map(len, self.stimuli.times))

    @property
    def named_as_stimulus(self) -> bool:
        name = self.trigger.replace("#", "0")
        return bool(self.stimuli.channel or (_STIMULUS.search(name) and not _NO_ONSET.search(name)))

    def __str__(self) -> str:
        short = self.trigger if len(self.trigger) <= _LONGEST_NAME else f"{self.trigger[:_LONGEST_NAME]}*"
        return f"--trigger {quoted(short)} ({self.count:,})"

    def lag(self, other: "_Source") -> float:
        """How far their times differ at most; infinite unless they pair up."""
        if list(map(len, self.stimuli.times)) != list(map(len, other.stimuli.times)):
            return np.inf
        return float(np.abs(np.concatenate(self.stimuli.times) - np.concatenate(other.stimuli.times)).max())


def is_sync(name: str) -> bool:
    return bool(_SYNC.search(name))


def _only_sync(name: str) -> bool:
    return len(name) < 40 and bool(_ONLY_SYNC.fullmatch(name))


def sync_channels(recording: Recording, stimuli: Stimuli) -> list[str]:
    """The signals that are no response: the one that gave the stimuli, and others that are named like one."""
    if not (stimuli.channel or stimuli.markers):
        return []
    return list(dict.fromkeys(filter(None, [stimuli.channel, *filter(_only_sync, recording.units)])))


def _marker_families(recording: Recording) -> dict[str, list[str]]:
    """By the name that `--trigger` takes."""
    marked = [name for name in recording.event_counts() if name.lower() not in _TYPED]
    marked = [name for name in marked if name not in recording.remarks]
    return {pattern_of(each[0]) if each[1:] else each[0]: each for each in families(recording, marked)}


def trigger_names(recording: Recording) -> list[str]:
    """What `--trigger` may be."""
    names = [*_marker_families(recording), *recording.event_counts(), *recording.units, "artefact"]
    return list(dict.fromkeys(names))


def _from_markers(recording: Recording, names: list[str], options: ImportOptions) -> Stimuli:
    dead_time = options.quantity("dead_time", "s") or (_ONE_MOMENT if names[1:] else 0.0)
    times = [each[np.diff(each, prepend=-np.inf) > dead_time] for each in marker_times(recording, names)]
    shown = listing([f'"{name}"' for name in names], 4)
    return Stimuli(
        times, f"the markers {shown}" if names[1:] else f"the event channel {shown}", markers=tuple(names)
    )


def _from_trigger(recording: Recording, trigger: str, options: ImportOptions, progress: Progress) -> Stimuli:
    kinds = list(recording.event_counts())
    name = match_name(trigger, dict.fromkeys([*kinds, *recording.units]))
    if name and name not in kinds:
        return from_sync(recording, name, options, progress, recording.notes)
    if not name and (artefact := _ARTEFACT.fullmatch(trigger)):
        return from_artefact(recording, artefact[1], options, progress)
    if names := named_markers(trigger, kinds):
        return _from_markers(recording, names, options)
    raise recording.problem(f'--trigger names "{trigger}", but there is no such signal, nor events')


def _sources(recording: Recording, options: ImportOptions, progress: Progress) -> list[_Source]:
    """Every family of markers, and every sync channel that has pulses."""
    sources = []
    for trigger, names in _marker_families(recording).items():
        sources.append(_Source(trigger, _from_markers(recording, names, options)))
        if names[1:]:
            sources[-1].notes.append(
                f"{len(names)} kinds of marker differ only by a number, and are taken together; "
                f"--trigger {quoted(names[0])} takes one kind"
            )
    syncs = list(filter(_only_sync, recording.units))
    if not sources and not any(map(is_sync, syncs)):  # "TA stim side" is rather a muscle, beside any other
        syncs = [name for name in recording.units if is_sync(name) or name in syncs]
    if len(syncs) == len(recording.units):
        syncs = []
    for done, name in enumerate(syncs):

        def part(fraction: float, done: int = done) -> None:
            progress((done + fraction) / len(syncs))

        notes: list[str] = []
        sources.append(_Source(name, from_sync(recording, name, options, part, notes), notes))
    return [source for source in sources if source.count] or sources[:1]


def _most_exact(agreeing: list[_Source]) -> _Source:
    """A pulse is timed better than a marker, unless the two are as one. Else by name, or the earliest."""
    ranked = sorted(
        agreeing, key=lambda each: (not each.named_as_stimulus, np.concatenate(each.stimuli.times).sum())
    )
    marker = next((each for each in ranked if each.stimuli.markers), None)
    pulse = next((each for each in ranked if each.stimuli.channel), ranked[0])
    return marker if marker and marker.lag(pulse) < _ONE_MOMENT else pulse


def _plain_choice(sources: list[_Source]) -> _Source | None:
    """The source that the file leaves no doubt about. Its notes then say why."""
    if len(sources) == 1:
        return sources[0]
    named = [source for source in sources if source.named_as_stimulus]
    likely = named or sources
    if any(source.count >= _RECURS for source in sources):
        likely = [source for source in likely if source.count > 1]
    if not likely or any(source.lag(likely[0]) > SAME_TIME for source in likely):
        return None
    agreeing = [source for source in sources if source.lag(likely[0]) <= SAME_TIME]
    chosen = _most_exact(agreeing)
    if also := [source for source in agreeing if source is not chosen]:
        lag = max(source.lag(chosen) for source in also)
        within = f", to within {units.show(lag, 's', 2)}" if lag > 1e-9 else ""
        names = listing([f'"{source.trigger}"' for source in also], 5)
        chosen.notes.append(f'"{chosen.trigger}" agrees in time with {names}{within}')
    if others := [source for source in sources if all(source is not each for each in agreeing)]:
        why = "by its name" if named else "since nothing else recurs"
        chosen.notes.append(
            f'"{chosen.trigger}" is taken for the stimulus, {why}; the others are {_choices(others)}'
        )
    return chosen


def _borne_out(recording: Recording, source: _Source) -> bool:
    """A marker whose name does not say that it is a stimulus may be any remark."""
    if source.named_as_stimulus or _STRENGTH.search(source.trigger) or recording.stimulus_marks:
        return True
    return recording.format.startswith(_WIRED_EVENTS) or Evidence(recording, source.stimuli.times).bears_out()


def _choices(sources: list[_Source]) -> str:
    shown = [str(source) for source in sorted(sources, key=lambda source: -source.count)]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if shown[8:] else "")


def _is_one_sweep(recording: Recording) -> bool:
    parts = [part for name in recording.units for part in recording.segments(name)]
    length = max(part.end for part in parts) - min(part.start for part in parts)
    return len(recording.episodes) == 1 and length <= _ONE_SWEEP


def _choose(recording: Recording, options: ImportOptions, progress: Progress) -> Stimuli:
    starts = [
        min((parts[0].start for parts in episode.signals.values() if parts), default=0.0)
        for episode in recording.episodes
    ]
    delay = options.quantity("stimulus_at", "s")
    if options.trigger and delay is not None:
        raise recording.problem("give either --trigger or --stimulus-at, not both")
    if options.trigger:
        return _from_trigger(recording, options.trigger, options, progress)
    if delay is not None:
        recording.in_sweeps |= _is_one_sweep(recording)
        method = f"{units.show(delay, 's')} after the first sample"
        return Stimuli([np.array([start + delay]) for start in starts], method, snapped=False)
    at_zero = Stimuli([np.zeros(1) for _ in starts], "zero on the time axis", snapped=False)
    if recording.in_sweeps and recording.timed and min(starts) < 0:
        return at_zero
    if len(recording.stimulus_marks) == 1:
        return _from_trigger(recording, recording.stimulus_marks[0], options, progress)
    sources = _sources(recording, options, progress)
    marks = set(recording.stimulus_marks)
    sources = [each for each in sources if marks & {each.trigger, *each.stimuli.markers}] or sources
    # A faint sign, such as a flat channel named "marker", does not stand against a table's own layout.
    marked = any(source.stimuli.markers or is_sync(source.trigger) for source in sources)
    tabled = recording.in_sweeps and recording.timed and recording.from_table
    if not marked and (tabled or _is_one_sweep(recording)) and not any(starts):
        recording.in_sweeps = True
        recording.notes.append(
            "nothing marks the stimulus, so a sweep's first sample is taken for it; "
            "--stimulus-at or --trigger says otherwise"
        )
        return replace(at_zero, method="each sweep's first sample")
    chosen = _plain_choice(sources)
    doubted = chosen and chosen.count and not _borne_out(recording, chosen)
    if chosen and chosen.count and not doubted:
        recording.notes += chosen.notes
        return chosen.stimuli
    advice = (
        "say when the stimuli came, with --trigger NAME for an event or sync channel, --trigger artefact, "
        "or --stimulus-at for a time after the first sample, such as 50ms"
    )
    if chosen and doubted:
        advice = (
            f"no artefact, pulse or response keeps time with {chosen.stimuli.method}, so {advice}. "
            f"The markers, with their counts, are {_choices(sources)}"
        )
    elif chosen:
        advice = f"no stimulus was found from {chosen.stimuli.method}; try --threshold, or {advice}"
    elif sources:
        advice += f". The choices, with their counts, are {_choices(sources)}"
    raise recording.problem(advice, UnsettledStimuliError)


def find_stimuli(recording: Recording, options: ImportOptions, progress: Progress) -> Stimuli:
    stimuli = _choose(recording, options, progress)
    counts = [len(times) for times in stimuli.times]
    if not any(counts):
        raise recording.problem(
            f"no stimulus was found from {stimuli.method}; try --threshold or another --trigger"
        )
    if recording.in_sweeps:
        if several := sum(count > 1 for count in counts):
            recording.notes.append(f"{several} sweep(s) have several stimuli; times count from the first")
        stimuli.times[:] = [times[:1] if len(times) else np.full(1, np.nan) for times in stimuli.times]
    if sum(map(len, stimuli.times)) > MAX_TRIALS:
        raise recording.problem(f"{stimuli.method} gives more than the limit of {MAX_TRIALS:,} stimuli")
    if stimuli.markers:
        kinds = _marker_families(recording).items()
        onsets = {trigger: names for trigger, names in kinds if not _ENDING.search(trigger)}
        recording.notes += doubt_delay(recording, stimuli, onsets)
    return stimuli
