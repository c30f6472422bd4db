"""A micro-coil session: the cell's firing around each stimulus, its series, and the cell model beside it."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NotRequired, TypedDict, cast

from stimrig.analysis.artefact import StimulusTrain
from stimrig.analysis.spikes import SpikeRates, Spikes, find_spikes, firing
from stimrig.errors import InputError
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis
from stimrig.results.records import Row, number
from stimrig.results.series import tidy
from stimrig.trial import Trial
from stimrig.units import parse, show

COLUMNS = (
    *("frequency_hz", "coil_voltage_v", "resistance_ohm", "outcome"),
    *("before_hz", "during_hz", "after_hz", "block_percent", "recovery_percent", "next_spike_s"),
)
UNITS = {"amplitude": "V", "frequency": "Hz"}
EMPIRICAL = (
    "The simulated cell is empirical: it is blocked through a stated coupling, not by the coil's field."
)


def is_micro_coil(session: Session) -> bool:
    return hasattr(session, "header") and session.header.rig.get("stimulator") == "micro-coil"


def train_of(trial: Trial) -> StimulusTrain | None:
    """The stimulus as it was recorded; None if it was not, or if it only checked the coil."""
    if "firing" not in trial.labels:
        return None
    return StimulusTrain(trial.labels["recorded_length_s"], trial.labels["recorded_cycles"])


def spikes_of(trial: Trial, channel: str, threshold: float | None = None) -> Spikes | None:
    """Found afresh in the raw recording."""
    if (train := train_of(trial)) is None or channel not in trial.sweeps:
        return None
    return find_spikes(trial.sweeps[channel], train, threshold or trial.labels.get("spike_threshold_v"))


@dataclass(frozen=True)
class Response:
    """One channel's firing around one stimulus. A single pulse has the frequency 0."""

    trial: Trial
    channel: str
    firing: SpikeRates
    #: Of its spikes, from the stimulus.
    times: Sequence[float]

    @property
    def stimulus(self) -> str:
        shape = (
            f"at {show(self.frequency, 'Hz')}"
            if self.frequency
            else f"for {show(self.trial.duration or 0.0, 's')}"
        )
        return f"{show(self.amplitude, 'V')} {shape}"

    @property
    def title(self) -> str:
        channel = f", {self.channel}" if len(self.trial.sweeps) > 1 else ""
        return f"Trial {self.trial.number}{channel}, {self.stimulus}"

    @property
    def amplitude(self) -> float:
        return self.trial.intensity or 0.0

    @property
    def frequency(self) -> float:
        return float(self.trial.labels["frequency_hz"])


def response_of(trial: Trial, channel: str, threshold: float | None = None) -> Response | None:
    """As found during the run, unless a `threshold` asks for the spikes to be found again."""
    if (train := train_of(trial)) is None or channel not in trial.labels["firing"]:
        return None
    if threshold and (spikes := spikes_of(trial, channel, threshold)):
        return Response(trial, channel, firing(spikes, train), spikes.times.tolist())
    return Response(
        trial, channel, SpikeRates(**trial.labels["firing"][channel]), trial.labels["spikes_s"][channel]
    )


def responses(analysis: Analysis) -> list[Response]:
    """Of the trials that are neither faulty nor excluded."""
    threshold = analysis.settings.spike_threshold
    found = (response_of(t, channel, threshold) for t in analysis.usable() for channel in analysis.channels)
    return [response for response in found if response]


def columns_of(trial: Trial, response: Response | None) -> Row:
    """The values of `COLUMNS`."""
    values: Row = dict.fromkeys(COLUMNS)
    values |= {key: cast(float | None, trial.labels.get(key)) for key in COLUMNS[:3]}
    if response is None:
        return values | {"outcome": "impedance check" if "impedance_check" in trial.labels else None}
    found = response.firing
    return values | {
        "outcome": found.outcome,
        "before_hz": found.before,
        "during_hz": found.during,
        "after_hz": found.after,
        "block_percent": number(found.block, 100),
        "recovery_percent": number(found.recovery, 100),
        "next_spike_s": found.next_spike,
    }


@dataclass(frozen=True)
class StimulusSeries:
    """One block's trains that differ only in `varied`, which is `amplitude` (V) or `frequency` (Hz)."""

    block: str
    channel: str
    varied: str
    #: The value of the other of the two.
    fixed: float
    members: tuple[Response, ...]

    @property
    def label(self) -> str:
        return f"{self.block}, {self.channel}, {self.fixed:g} {'Hz' if self.varied == 'amplitude' else 'V'}"

    def _levels(self) -> list[tuple[float, list[SpikeRates]]]:
        levels = defaultdict(list)
        for member in self.members:
            levels[getattr(member, self.varied)].append(member.firing)
        return sorted(levels.items())

    @property
    def means(self) -> list[tuple[float, float]]:
        """Each level, and its mean block."""
        return [(level, statistics.fmean(f.block or 0.0 for f in found)) for level, found in self._levels()]

    @property
    def half_block(self) -> float | None:
        """Where the mean block first rises through a half: on a line, or for frequency on a log scale."""
        for (low, below), (high, above) in pairwise(self.means):
            if below < 0.5 <= above:
                part = (0.5 - below) / (above - below)
                return low + part * (high - low) if self.varied == "amplitude" else low * (high / low) ** part
        return None

    @property
    def least_block(self) -> float | None:
        """The lowest level at which every train blocked."""
        blocking = (level for level, found in self._levels() if all(f.outcome == "blocked" for f in found))
        return next(blocking, None)


def series_in(found: Sequence[Response]) -> Iterator[StimulusSeries]:
    """Every series with two levels or more."""
    judged = [r for r in found if r.firing.block is not None and r.firing.outcome != "too few spikes"]
    for varied, other in (("amplitude", "frequency"), ("frequency", "amplitude")):
        groups = defaultdict(list)
        for each in judged:
            groups[each.trial.block, each.channel, getattr(each, other)].append(each)
        for (block, channel, fixed), members in groups.items():
            if len({getattr(member, varied) for member in members}) > 1:
                yield StimulusSeries(block, channel, varied, fixed, tuple(members))


@dataclass(frozen=True)
class MicroCoilTrial:
    """All that the cell model is told: the rig file's values and what was asked for."""

    coil_voltage: float
    frequency: float
    duration: float
    distance: float


def stimulus_of(session: Session, trial: Trial) -> MicroCoilTrial:
    coil, frequency = session.header.rig["micro_coil"], trial.labels["frequency_hz"]
    duration = 0.0 if frequency else trial.duration or 0.0
    return MicroCoilTrial(
        coil["gain"] * (trial.intensity or 0.0), frequency, duration, parse(coil["distance"], "m")
    )


class CellPrediction(TypedDict):
    label: str
    outcome: str
    before_hz: NotRequired[float]
    during_hz: NotRequired[float | None]
    blocks_from_v: NotRequired[float | None]


def predict(stimulus: MicroCoilTrial) -> dict[str, CellPrediction]:
    """The cell model under the `assumed` and the `physical` waveform. It takes a moment."""
    from stimrig.model.live.micro_coil import LABELS, block_voltage, predict_block, pulse_fires

    outside = "outside the model's range"
    cases = {name: CellPrediction(label=label, outcome=outside) for name, label in LABELS.items()}
    try:
        if not stimulus.frequency:
            for name, case in cases.items():
                fires = pulse_fires(stimulus.coil_voltage, stimulus.duration, stimulus.distance, name)
                case["outcome"] = "spike" if fires else "no spike"
            return cases
        prediction = predict_block(stimulus.coil_voltage, stimulus.frequency, stimulus.distance)
    except InputError:
        return cases
    for name, case in cases.items():
        rate, free = getattr(prediction, name).rate, prediction.resting_rate
        case["before_hz"], case["during_hz"] = free, rate
        if rate is not None:
            change = "slowed" if rate < 0.8 * free else "quickened" if rate > 1.2 * free else "unchanged"
            case["outcome"] = change if rate else "blocked"
    cases["assumed"]["blocks_from_v"] = block_voltage(stimulus.frequency, stimulus.distance)
    return cases


def in_words(case: CellPrediction) -> str:
    if case.get("during_hz") is None:
        return case["outcome"]
    words = f"{case['outcome']} ({case['before_hz']:.1f} to {case['during_hz']:.1f} spikes/s)"
    if "blocks_from_v" not in case:
        return words
    if case["blocks_from_v"] is None:
        return f"{words}; no voltage blocks at this frequency"
    return f"{words}; it blocks from {show(case['blocks_from_v'], 'V', 3)} across the coil"


def train_results(analysis: Analysis) -> dict[str, Any]:
    """Each stimulus with the model beside it, and each series, as JSON values."""
    found = responses(analysis)
    stimuli = [
        {"trial": r.trial.number, "block": r.trial.block, "channel": r.channel, "amplitude_v": r.amplitude}
        | {"stimulus": r.stimulus, "duration_s": r.trial.duration, "current_a": r.trial.peak_current}
        | columns_of(r.trial, r)
        | {"model": predict(stimulus_of(analysis.session, r.trial))}
        for r in found
    ]
    series = []
    for each in series_in(found):
        unit, fixed = ("v", "frequency_hz") if each.varied == "amplitude" else ("hz", "amplitude_v")
        series.append(
            {"block": each.block, "channel": each.channel, "varied": each.varied, fixed: tidy(each.fixed)}
            | {f"half_block_{unit}": each.half_block, f"least_block_{unit}": each.least_block}
        )
    header = analysis.header
    return {"stimuli": stimuli, "series": series, "notes": [EMPIRICAL] if header.simulated else []}
