"""The checks of a pulse against the rig's limits: its size, its timing, and what the charger can do."""

import math
from dataclasses import dataclass
from functools import cache

from stimrig.errors import HeatRefusal, Refusal
from stimrig.model.heat import ThermalMass
from stimrig.rig.charging import Band, Charging
from stimrig.rig.divider import NEGLIGIBLE, shortfall_advice, shortfall_finding
from stimrig.rig.heat_warning import assumed_heat
from stimrig.rig.rig_file import RigFile
from stimrig.rig.safety.pulses import ROUNDING, PulseCheck, PulseModel, PulseRequest, Shot
from stimrig.rig.wiring import sampled_signals, settings_of
from stimrig.trial import Conditions, Trial
from stimrig.units import show

#: The gate pulse that triggers a thyristor.
TRIGGER = 100e-6
#: The time that recording one pulse takes, before and after it.
RECORDING = 0.08
#: A pulse may use this share of the temperature limit; the whole of it would need an endless wait.
_HEAT_SHARE = 0.99
#: The divider's input must read this much above a pulse's voltage, or an overshoot could not be seen.
_HEADROOM = 1.02
#: A divider that reads lower than by this share would misstate energies by over a tenth.
_LARGEST_SHORTFALL = 0.05


class DurationLimits(PulseCheck):
    """The switch can time the pulse, and the current's input can see it."""

    def __init__(self, model: PulseModel) -> None:
        self._rig, self._current = model.rig, sampled_signals(model.rig).get("current")

    def review(self, stimulus: PulseRequest) -> None:
        self.allow(stimulus.first.duration)

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        self.review(stimulus)

    def allow(self, duration: float | None) -> None:
        limits = self._rig.limits
        if self._rig.stimulator == "micro-coil":
            raise Refusal("a micro-coil rig has no capacitor to fire; use a micro-coil block, or another rig")
        if self._rig.stimulator == "thyristor":
            if duration is not None:
                raise Refusal("a thyristor cannot be turned off, so it takes no duration; leave that key out")
        elif duration is None:
            raise Refusal('an IGBT needs a duration for each pulse, such as "50 us"')
        elif not limits.shortest / ROUNDING <= duration <= limits.longest * ROUNDING:
            raise Refusal(
                f"a duration of {show(duration, 's')} is outside limits.shortest to limits.longest, "
                f"{show(limits.shortest, 's')} to {show(limits.longest, 's')}"
            )
        elif self._current and duration * self._current.settings.input_rate() * ROUNDING < 2:
            raise Refusal(
                f"a pulse of {show(duration, 's')} could pass between two samples of the current; it needs "
                f"an instruments.{self._current.instrument}.rate of {show(2 / duration, 'Hz')} or more"
            )


@dataclass(frozen=True)
class Limit:
    """A predicted quantity, `per_volt` times the voltage to the `power`, and the most that `key` allows."""

    what: str
    key: str
    unit: str
    most: float
    per_volt: float
    power: int = 1

    @property
    def highest_voltage(self) -> float:
        return float((self.most / self.per_volt) ** (1 / self.power)) if self.per_volt else math.inf


class VoltageLimits(PulseCheck):
    """Every quantity that grows with the voltage stays within its limit."""

    def __init__(self, model: PulseModel) -> None:
        self._model, self._rig, self._inputs = model, model.rig, sampled_signals(model.rig)
        self._limits = cache(self.limits)

    def review(self, stimulus: PulseRequest) -> None:
        shot, least = stimulus.first, self._rig.limits.safe_voltage
        if not least <= shot.voltage < math.inf:
            raise Refusal(f"a pulse needs at least {show(least, 'V')}; found {shot.voltage:g} V")
        self._hold_within(shot)
        if shot.voltage > Charging(self._rig, shot.conditions.capacitance).reach:
            raise Refusal(
                f"a supply of {show(self._rig.charger.supply, 'V')} (charger.supply) cannot reach "
                f"{show(shot.voltage, 'V')}"
            )

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        for shot in stimulus.shots:
            self._hold_within(self._model.worst(shot))

    def ceiling(self, conditions: Conditions, duration: float | None) -> float:
        """The highest voltage at which no limit is passed."""
        return min(limit.highest_voltage for limit in self._limits(conditions, duration))

    def band(self, shot: Shot) -> Band:
        """The readings at which it may fire, such that even the worst that they stand for is allowed."""
        charging, worst = Charging(self._rig, shot.conditions.capacitance), self._model.worst(shot)
        band = charging.band(shot.voltage, self.ceiling(shot.conditions, shot.duration))
        top = self.ceiling(worst.conditions, shot.duration) / self._model.voltage_factor
        # The shortfall is read off a graph, so the divider's own error comes on top of it.
        return band.under(top - min(self._rig.divider.error, self._model.shortfall * top))

    def limits(self, conditions: Conditions, duration: float | None) -> list[Limit]:
        rig, limits, facts = self._rig, self._rig.limits, self._model.coil_facts(conditions.coil)
        one_volt = self._model.predict(Shot(conditions, 1.0, duration))
        current, switch = one_volt.peak_current, one_volt.switch_peak
        sensed = current * rig.volts_per_ampere
        return [
            Limit("the voltage", "limits.voltage", "V", limits.voltage, 1.0),
            Limit("the peak current", "limits.peak_current", "A", limits.peak_current, current),
            Limit("the switch's voltage", "limits.switch_voltage", "V", limits.switch_voltage, switch),
            Limit("the current sensor's output", "limits.sensor_voltage", "V", limits.sensor_voltage, sensed),
            *self._input_range("the divider's output", "capacitor", _HEADROOM / rig.divider.ratio),
            *self._input_range("the current sensor's output", "current", sensed),
            Limit("the energy", "the coil's energy_limit", "J", facts.most_energy, one_volt.energy, 2),
            self.heat_limit(conditions, duration),
        ]

    def heat_limit(self, conditions: Conditions, duration: float | None) -> Limit:
        joules = self._model.predict(Shot(conditions, 1.0, duration)).coil_heat
        warming = joules * (self._model.coil_facts(conditions.coil).heating or 0.0)
        hottest, key = _HEAT_SHARE * self._rig.temperature_limit, self._rig.temperature_key
        return Limit("the coil's temperature rise", key, "K", hottest, warming, 2)

    def _input_range(self, what: str, signal: str, per_volt: float) -> list[Limit]:
        """A clipped reading would hide the true voltage or current."""
        if (found := self._inputs.get(signal)) is None:
            return []
        key = f"instruments.{found.instrument}.range"
        return [Limit(what, key, "V", found.settings.input_range(), per_volt)]

    def _hold_within(self, shot: Shot) -> None:
        for limit in self._limits(shot.conditions, shot.duration):
            if not shot.voltage <= limit.highest_voltage * ROUNDING:
                value = limit.per_volt * shot.voltage**limit.power
                reach = Charging(self._rig, shot.conditions.capacitance).reach
                highest = math.floor(min(self.ceiling(shot.conditions, shot.duration), reach) * ROUNDING)
                cause = (
                    f"{shot} is refused: {limit.what} would be {show(value, limit.unit)}, and "
                    f"{limit.key} allows {show(limit.most, limit.unit)}"
                )
                if limit.unit != "K":
                    raise Refusal(f"{cause}. It is allowed up to {highest} V")
                shorter = "" if shot.duration is None else ", and a shorter pulse warms less"
                raise HeatRefusal(
                    f"{cause} in one pulse.\nIt is allowed up to {highest} V{shorter}. "
                    f"{assumed_heat(self._rig, shot.conditions.coil)}".strip()
                )


class DividerSettles(PulseCheck):
    """The stated source lets the capacitor be read well enough to fire by, and to reach this voltage."""

    def __init__(self, model: PulseModel, voltages: VoltageLimits) -> None:
        self._rig, self._shortfall, self._band = model.rig, model.shortfall, voltages.band

    def review(self, stimulus: PulseRequest) -> None:
        rig, shot = self._rig, stimulus.first
        if self._shortfall > _LARGEST_SHORTFALL and not stimulus.held:
            raise Refusal(f"{shot} is refused: {shortfall_finding(rig)}. {shortfall_advice(rig)}")
        if self._shortfall >= NEGLIGIBLE and self._band(shot).middle > rig.charger.supply * (
            1 - self._shortfall
        ):
            raise Refusal(
                f"a supply of {show(rig.charger.supply, 'V')} cannot reach a reading of "
                f"{show(shot.voltage, 'V')}: {shortfall_finding(rig)}. {shortfall_advice(rig)}"
            )


class PulseSpacing(PulseCheck):
    """Pulses keep their distance, within a train too."""

    def __init__(self, model: PulseModel) -> None:
        self._limits = model.rig.limits
        self.last_pulse = -math.inf

    def review(self, stimulus: PulseRequest) -> None:
        limits, interval, count = self._limits, stimulus.interval, len(stimulus.shots)
        if interval is not None and not limits.interval <= interval * ROUNDING < math.inf:
            raise Refusal(
                f"an interval of {show(interval, 's')} is under limits.interval, {show(limits.interval, 's')}"
            )
        if count > 1 and not limits.train_interval <= stimulus.period * ROUNDING < math.inf:
            raise Refusal(
                f"a train's pulses must be at least {show(limits.train_interval, 's')} apart "
                f"(limits.train_interval); found {count} pulses {show(stimulus.period, 's')} apart"
            )

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        least = self._limits.train_interval if stimulus.in_train else self._limits.interval
        if now < self.last_pulse + least / ROUNDING:
            raise Refusal("the last pulse was too recent")

    def pulsed(self, time: float) -> None:
        self.last_pulse = max(self.last_pulse, time)

    def restore(self, trials: list[Trial]) -> None:
        self.last_pulse = max([self.last_pulse, *(trial.time for trial in trials if trial.coil_heat)])


class GateTiming(PulseCheck):
    """The gate's instrument can time it."""

    def __init__(self, rig: RigFile) -> None:
        name = rig.wiring.gate
        self._gate = settings_of(rig.instruments[name])[1] if name else None

    def review(self, stimulus: PulseRequest) -> None:
        count, period = (1, 0.0) if stimulus.recharge else (len(stimulus.shots), stimulus.period)
        if self._gate:
            self._gate.check_pulse(stimulus.first.duration or TRIGGER, count, period)


class ChargerLoad(PulseCheck):
    """The charger keeps up with a train, and neither of its resistors passes its average power."""

    def __init__(self, model: PulseModel, voltages: VoltageLimits) -> None:
        self._model, self._rig, self._table, self._band = model, model.rig, model.rig.charger, voltages.band
        self._charging, self._dumping = ThermalMass(self._table.averaging), ThermalMass(self._table.averaging)

    def review(self, stimulus: PulseRequest) -> None:
        if self.may_charge(stimulus.first, 0.0) == math.inf:
            raise self._overload(stimulus.first)
        if stimulus.recharge and len(stimulus.shots) > 1:
            self._review_recharging(stimulus)

    def may_charge(self, shot: Shot, start: float) -> float:
        """When the resistors allow charging from `start` volts. A dump must be possible at any moment."""
        return self.may_reach(Charging(self._rig, shot.conditions.capacitance), start, self._band(shot).high)

    def may_reach(self, charging: Charging, start: float, end: float) -> float:
        table = self._table
        return max(
            self._charging.earliest([(0.0, charging.charge_heat(start, end))], table.power * table.averaging),
            self._dumping.earliest(
                [(0.0, charging.dump_heat(max(start, end)))], table.dump_power * table.averaging
            ),
        )

    def moved(self, conditions: Conditions, start: float, end: float, time: float) -> None:
        """The capacitor went from `start` to `end` volts through one of the resistors."""
        charging = Charging(self._rig, conditions.capacitance)
        if end > start:
            self._charging.add(time, charging.charge_heat(start, min(end, 0.999 * self._table.supply)))
        else:
            self._dumping.add(time, charging.dump_heat(start, max(end, 1e-3)))

    def _review_recharging(self, train: PulseRequest) -> None:
        shot, table = train.first, self._table
        charging = Charging(self._rig, shot.conditions.capacitance)
        band, left = self._band(shot), self._model.predict(shot).final_voltage
        needed = charging.time_to(left, band) + RECORDING
        if needed > train.period:
            raise Refusal(
                f"a train of {shot} cannot be held at {1 / train.period:.3g} Hz: this supply needs "
                f"{show(needed, 's', 3)} between such pulses ({1 / needed:.2f} Hz at most)"
            )
        lumps = [(0.0, charging.charge_heat(0.0, band.high))]
        lumps += [(each.delay, charging.charge_heat(left, band.high)) for each in train.shots[1:]]
        if ThermalMass(table.averaging).earliest(lumps, table.power * table.averaging) == math.inf:
            raise self._overload(shot)

    def _overload(self, shot: Shot) -> Refusal:
        table = self._table
        return Refusal(
            f"{shot} is refused: over {show(table.averaging, 's')}, a resistor's average "
            f"power would pass charger.power ({show(table.power, 'W')}) "
            f"or charger.dump_power ({show(table.dump_power, 'W')})"
        )
