"""The micro-coil rig's blocks: trains that may block a firing cell, and single pulses."""

from collections.abc import Generator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from stimrig.analysis.spikes import SpikeRates, describe
from stimrig.errors import InputError
from stimrig.files.schema import Hertz, Ohms, Seconds, Unit, Volts
from stimrig.protocol.blocks.base import Block, Context, Count, Durations, Voltages, series_of
from stimrig.protocol.steps import STOP, Ask, Drive, Reply, Report, Step, Steps
from stimrig.trial import Trial
from stimrig.units import parse, show

READING = "Resistance to the bath"
#: The train that measures the impedance: its frequency and length, and the recording before and after it.
_CHECK = (400.0, 0.1, 0.1, 0.1)
_LEAKING = Ask(
    "The coil leaks to the bath, so its current could reach the cell directly. Coat it again, or replace it.",
    "coil",
    (STOP, "Measure again"),
)
_OVER_RANGE = {"ol", "0l", "o.l", "open", "inf", "infinite", "∞"}


def _megohms(ohms: float) -> str:
    return f"{ohms / 1e6:.3g} MΩ" if ohms >= 1e6 else show(ohms, "Ohm", 3)


class MicroCoilSeries(Block):
    """What the blocks share: the coil's checks, and the recording around each stimulus."""

    default_rig: ClassVar[str | None] = "simulated-micro-coil"

    amplitudes: Voltages = (10.0,)
    """The generator's amplitudes, from zero to peak."""
    repeats: Count = 1
    """Passes through the whole series."""
    shuffle: bool = False
    """Each pass in a random order."""
    before: Seconds = 5.0
    """How long the cell is recorded before each stimulus."""
    after: Seconds = 5.0
    """How long it is recorded afterwards."""
    spike_threshold: Annotated[float, Unit("V", "any")] | None = None
    """The spike detection level above baseline; negative for downward spikes. By default 40 % of a spike."""
    check: Literal["both", "before", "after", "none"] = "both"
    """When the coil's impedance and its leak to the bath are checked."""
    check_amplitude: Volts = 1.0
    """The amplitude of the short train that measures the impedance."""
    least_leak: Ohms = 5e6
    """The least resistance from the coil to the bath that counts as insulated."""

    def _stimuli(self) -> list[tuple[float, float, float]]:
        """One pass, as (amplitude, frequency, length)."""
        raise NotImplementedError

    def _checks(self) -> list[str]:
        return [when for when in ("before", "after") if self.check in (when, "both")]

    def steps(self, context: Context) -> Steps:
        if "before" in self._checks():
            yield from self._check("before", context)
        stimuli = self._stimuli()
        labels = {"spike_threshold_v": self.spike_threshold} if self.spike_threshold else {}
        for _ in range(self.repeats):
            for index in context.rng.permutation(len(stimuli)) if self.shuffle else range(len(stimuli)):
                drive = Drive(*stimuli[index], self.before, self.after, labels=labels)
                trial: Trial = yield drive
                if not context.dry and trial.status == "ok":
                    yield self._result(drive, trial)
        if "after" in self._checks():
            yield from self._check("after", context)

    def _result(self, drive: Drive, trial: Trial) -> Report:
        firing = trial.labels["firing"]
        found = "; ".join(
            (f"{channel}: " if len(firing) > 1 else "") + describe(SpikeRates(**values))
            for channel, values in firing.items()
        )
        shape = f"at {show(drive.frequency, 'Hz')}" if drive.frequency else f"for {show(drive.length, 's')}"
        data = {"trial": trial.number, "firing": firing}
        return Report("micro-coil-firing", f"{show(drive.amplitude, 'V')} {shape}: {found}.", None, data)

    def _check(self, when: str, context: Context) -> Steps:
        """No stimulus follows a failed check until a person has seen to it, and the coil has passed."""
        while True:
            leak, insulated = yield from self._leak(context)
            if not context.dry:
                measured = "over the meter's range" if leak is None else _megohms(leak)
                summary = f"The coil's resistance to the bath {when} the block is {measured}"
                summary += (
                    "." if insulated else f", under the {_megohms(self.least_leak)} of an intact coating."
                )
                yield Report(f"leak-{when}", summary, insulated, {"leak_ohm": leak})
            if insulated or when == "after":
                break
            yield _LEAKING
        while True:
            trial: Trial = yield Drive(self.check_amplitude, *_CHECK, 0.0, {"impedance_check": when})
            if context.dry:
                return
            ohms = trial.labels.get("resistance_ohm")
            passed = ohms is not None and trial.status in ("ok", "incomplete")
            found = "could not be measured" if ohms is None else f"is {show(ohms, 'Ohm', 3)}"
            data = {"resistance_ohm": ohms, "trial": trial.number}
            yield Report(f"impedance-{when}", f"The coil's impedance {when} the block {found}.", passed, data)
            # A check that failed has stopped the run, so a person has armed the rig again by now.
            if passed or when == "after":
                return

    def _leak(self, context: Context) -> Generator[Step, Any, tuple[float | None, bool]]:
        """The operator's reading, or None if it is over the meter's range; and whether it is enough."""
        ask = Ask(
            "Unplug the coil from the amplifier, and measure from one of its leads to the bath's ground with "
            'an ohmmeter. Enter the reading, such as "20 MOhm", or "open" if it is over range. '
            "Then plug the coil in again.",
            "coil-leak",
            fields={READING: ""},
        )
        again = ask
        while True:
            reply: Reply = yield again
            text = reply.values.get(READING, "").strip()
            if context.dry or text.lower() in _OVER_RANGE:
                return None, True
            try:
                ohms = parse(text.lstrip(">≥ "), "Ohm")
            except InputError as error:
                again = replace(ask, text=f"That reading cannot be used: {error}. {ask.text}")
            else:
                return ohms, ohms >= self.least_leak


class MicroCoilBlock(MicroCoilSeries):
    """Square trains at each frequency and amplitude, with the cell's firing before, during and after each."""

    kind: Literal["micro-coil-block"] = "micro-coil-block"
    frequencies: Annotated[tuple[Hertz, ...], series_of(Unit("Hz")), Field(min_length=1)] = (400.0,)
    """The frequencies of the biphasic square wave."""
    length: Seconds = 5.0
    """The length of each train, to the nearest whole cycle."""

    def pulses(self) -> int:
        return len(self.amplitudes) * len(self.frequencies) * self.repeats + len(self._checks())

    def _stimuli(self) -> list[tuple[float, float, float]]:
        return [(amplitude, each, self.length) for each in self.frequencies for amplitude in self.amplitudes]


class MicroCoilPulses(MicroCoilSeries):
    """Single pulses of each duration and amplitude, and whether a spike follows."""

    kind: Literal["micro-coil-pulses"] = "micro-coil-pulses"
    durations: Durations = (2.5e-3,)
    """The durations of the current pulse. Its rise and its fall each induce a field."""
    before: Seconds = 1.0
    """How long the cell is recorded before each pulse."""
    after: Seconds = 1.0
    """How long it is recorded afterwards."""

    def pulses(self) -> int:
        return len(self.amplitudes) * len(self.durations) * self.repeats + len(self._checks())

    def _stimuli(self) -> list[tuple[float, float, float]]:
        return [(amplitude, 0.0, duration) for duration in self.durations for amplitude in self.amplitudes]
