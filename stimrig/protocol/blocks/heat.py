"""Measuring how much a coil warms for each joule, and how quickly it cools."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from stimrig.errors import InputError, Refusal
from stimrig.files.schema import Kelvins, Seconds, Unit, Volts
from stimrig.model.circuit import discharge
from stimrig.protocol.blocks.base import Block, Context, series_of
from stimrig.protocol.blocks.bench import AWAY
from stimrig.protocol.steps import Pulse, Report, Steps
from stimrig.trial import Trial
from stimrig.units import show
from stimrig.validation.heating import HeatedPulse, HeatFit, fit_heat, safe_burst, sustained_interval
from stimrig.validation.records import AllowedPulses, HeatData

#: Unless it is stated, the pulses' voltage is the usual one, or this share of the highest if that is less.
_USUAL_VOLTAGE, _SHARE = 200.0, 0.95


class Heat(Block):
    """Record the thermistor's rise and cooling after each pulse, and fit the coil's two heat constants."""

    default_rig: ClassVar[str | None] = "simulated-bench"

    kind: Literal["heat"] = "heat"
    voltage: Volts | None = None
    """The voltage of the pulses that warm the coil; the default is 200 V, or less where the rig needs it."""
    duration: Seconds = 300e-6
    """Their duration. A thyristor's cannot be commanded."""
    repeats: int = Field(default=3, ge=1, le=100)
    """How many pulses."""
    cooling: Annotated[Seconds, Field(ge=10, le=600)] = 60.0
    """How long to record the temperature after each pulse."""
    working_voltage: Volts = 241.0
    """The voltage of the pulse for which the safe burst and the sustained rate are given."""
    working_duration: Seconds = 50e-6
    """That pulse's duration."""
    rises: Annotated[tuple[Kelvins, ...], series_of(Unit("K")), Field(max_length=10)] = (2.0,)
    """Limits on the temperature rise to report for, besides the rig's. An implanted coil may rise 2 °C."""

    def pulses(self) -> int:
        return self.repeats

    def steps(self, context: Context) -> Steps:
        if not context.rig.has("thermistor"):
            raise Refusal(
                "the heat block needs a `thermistor` among the inputs of one of the rig's instruments"
            )
        duration = None if context.rig.stimulator == "thyristor" else self.duration
        allowed = math.floor(_SHARE * context.rig.highest_voltage(context.conditions, duration))
        voltage = self.voltage or min(_USUAL_VOLTAGE, allowed)
        # What earlier pulses left in this coil is still cooling.
        pulses = [
            HeatedPulse(trial.time, trial.coil_heat)
            for trial in context.history
            if trial.coil_heat and trial.conditions and trial.conditions.coil == context.conditions.coil
        ]
        yield AWAY
        for _ in range(self.repeats):
            trial: Trial = yield Pulse(voltage, duration, away=True, cooling=self.cooling)
            heat = 0.0 if trial.status == "misfire" else trial.coil_heat or 0.0
            pulses.append(HeatedPulse(trial.time, heat, trial.traces.get("temperature")))
        if context.dry:
            return
        try:
            fit = fit_heat(pulses)
        except InputError as error:
            yield Report("heat", f"No heat constants: {error}.", False)
            return
        if not fit.certain:
            summary = (
                "No heat constants: the thermistor shows no clear rise and cooling. "
                "Check that it touches the winding, or use a higher voltage or a longer cooling."
            )
            yield Report("heat", summary, False)
            return
        yield self._conclusion(fit, pulses, context)

    def _conclusion(self, fit: HeatFit, pulses: list[HeatedPulse], context: Context) -> Report:
        circuit = context.rig.arrangement(context.conditions).circuit
        rise = fit.per_joule * discharge(circuit, self.working_voltage, self.working_duration).coil_heat
        working = show(self.working_voltage, "V")
        if circuit.switch != "thyristor":
            working += f" for {show(self.working_duration, 's')}"
        sentences = [
            f"The coil warms by {show(fit.per_joule, 'K/J', 3)} and cools with a time constant of "
            f"{show(fit.time_constant, 's', 3)}. A pulse of {working} adds {show(rise, 'K', 2)}."
        ]
        allowed: list[AllowedPulses] = []
        for limit in sorted({*self.rises, context.rig.temperature_limit}):
            burst, interval = safe_burst(rise, limit), sustained_interval(rise, limit, fit.time_constant)
            steady = interval if math.isfinite(interval) else None
            allowed.append({"rise": limit, "burst": burst, "interval": steady})
            every = show(interval, "s", 2) if steady else None
            words = f"a burst of {burst}, or one pulse every {every}" if steady else "no such pulse"
            sentences.append(f"A limit of {show(limit, 'K')} allows {words}.")
        data: HeatData = {
            "coil": context.conditions.coil,
            "heating": fit.per_joule,
            "cooling": fit.time_constant,
            "room": fit.room,
            "heating_error": fit.per_joule_error,
            "cooling_error": fit.time_constant_error,
            "pulses": [[pulse.time, pulse.heat] for pulse in pulses],
            "working_pulse": working,
            "rise_per_pulse": rise,
            "allowed": allowed,
        }
        return Report("heat", " ".join(sentences), True, data)
