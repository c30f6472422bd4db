"""One stimulus and all that was measured with it. Protocols, the file, the fits and the window share it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from stimrig.trace import Trace


@dataclass(frozen=True)
class Conditions:
    """What the operator sets by hand: the coil, its place, the capacitor bank, the current's direction."""

    coil: str
    capacitance: float
    gap: float = 0.0
    offset: float = 0.0
    reversed: bool = False


class Labels(TypedDict, total=False):
    """What stimrig notes on a trial, as JSON values. A protocol's own labels stand beside these."""

    #: The coil was away from the animal.
    away: bool
    #: On a thyristor rig: `duration` is the measured time to peak current.
    duration_measured: bool
    #: The name of the fault that this trial showed.
    fault: str
    #: What was wrong with the waveform of a coil check or a bench validation.
    finding: str
    #: The channels on which the amplifier or the recorder clipped.
    clipped: list[str]
    #: By channel: what is wrong with its sweep, as stable words.
    quality: dict[str, list[str]]
    #: By channel, where the artefact's tail lies in the window: the amplitude without it.
    without_tail_v: dict[str, float]
    lost_samples: int
    scope_clipped: bool
    #: The loop, as fitted to this pulse's current.
    inductance_h: float
    loop_resistance_ohm: float
    measured_capacitance_f: float
    #: Which of a block's trains it belongs to, from 1.
    train: int
    #: A threshold hunt's amplitude and channels.
    level_v: float
    muscles: list[str]
    #: `Mmax` where an adaptive block takes its maxima from an earlier one.
    reference: str
    #: An imported sweep's own name.
    sweep: str
    #: A micro-coil's stimulus, as asked for and as measured.
    frequency_hz: float
    impedance_check: str
    spike_threshold_v: float
    resistance_ohm: float
    coil_voltage_v: float
    recorded_length_s: float
    recorded_cycles: int
    #: By cell: the times of its spikes, and its rates before, during and after the stimulus.
    spikes_s: dict[str, list[float]]
    firing: dict[str, dict[str, Any]]


def protocol_labels(labels: Mapping[str, Any]) -> Labels:
    """A step's labels, which may have any keys, as a trial's."""
    return cast(Labels, dict(labels))


@dataclass(frozen=True)
class Trial:
    """SI values; None where a value does not apply or is not known."""

    #: Counts from 1 through the session.
    number: int
    #: Seconds since the session began.
    time: float = 0.0
    #: `ok`, `misfire`, `fault`, `unknown` (it may have fired), `aborted`, `incomplete`, `excluded`, or
    #: `stray` for a discharge that nobody commanded.
    status: str = "ok"
    #: The block's name, and its kind: `recruitment`, `control`, `position`, `manual`, `imported`, ...
    block: str = ""
    kind: str = ""
    #: Which run of a block this belongs to (from 1; 0 for a manual pulse), and which of its steps.
    run: int = 0
    step: int = 0
    conditions: Conditions | None = None
    set_voltage: float | None = None
    initial_voltage: float | None = None
    final_voltage: float | None = None
    #: As commanded; with a thyristor, the measured time to peak current (`labels["duration_measured"]`).
    duration: float | None = None
    energy: float | None = None
    peak_current: float | None = None
    #: The strength of a stimulus that did not come from the capacitor, in the header's `intensity_unit`.
    intensity: float | None = None
    #: The guard's estimates: joules left in the winding, and its rise above the room just after the pulse.
    coil_heat: float | None = None
    temperature_rise: float | None = None
    #: By channel. Amplitudes are those measured during the run, with the header's window.
    sweeps: dict[str, Trace] = field(default_factory=dict)
    amplitudes: dict[str, float] = field(default_factory=dict)
    #: The model's amplitudes, stored before the pulse: blind, and calibrated as (value, low, high).
    predicted: dict[str, float] = field(default_factory=dict)
    calibrated: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    #: `current`, `predicted_current` and `scope` in amperes; `temperature` in °C.
    traces: dict[str, Trace] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)

    @property
    def clipped(self) -> set[str]:
        """The channels that reached the amplifier's range, or whose waves have flat peaks."""
        flat = (name for name, words in self.labels.get("quality", {}).items() if "clipped" in words)
        return {*self.labels.get("clipped", ()), *flat}

    @property
    def evoked(self) -> dict[str, float]:
        """The amplitudes, without any artefact's tail. Whatever steers or watches a run goes by these."""
        return self.amplitudes | self.labels.get("without_tail_v", {})

    @property
    def commanded_duration(self) -> float | None:
        """None on a thyristor rig, whose duration is measured."""
        return None if self.labels.get("duration_measured") else self.duration
