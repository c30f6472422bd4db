"""The rate of charging, as the second witness to the capacitor, the resistor, the supply and the divider.

The reading rises at (asymptote - reading) / time constant. The time constant is the resistor's times the
capacitor's; the asymptote is the supply's voltage as the divider reads it.
"""

import math
from dataclasses import dataclass

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.charging import Charging
from stimrig.rig.divider import is_calibrated
from stimrig.rig.safety.pulses import PulseCheck, PulseModel, PulseRequest
from stimrig.trace import Floats, Trace

#: As shares of the stated ones. A capacitor may be 15 % off and its resistor 5 %.
_TIME_CONSTANTS = 0.80, 1.22
#: The supply may be 3 % off and the divider 2 %, and an input that is slow to settle reads a little low.
_ASYMPTOTES = np.linspace(0.92, 1.07, 31)
_SUPPLY_TOLERANCE = 0.03
#: A divider that reads less than this share fails by its rate alone.
_LOWEST_READING = 0.7
#: A real capacitor's value changes a little with its voltage.
_RATE_ERROR = 0.02
#: Rates show the asymptote once they span this share of the supply's voltage.
_TELLING_SPAN = 0.1
#: The rate is measured once above each of these shares of the supply's voltage, up to the last.
_STAGES = 0.05, 0.12, 0.25, 0.45, 0.65, 0.85
_CAPACITANCE_STEP = 0.025


@dataclass(frozen=True)
class Rate:
    """Volts a second at a reading, good to the share `error`."""

    reading: float
    slope: float
    error: float


def measure_rate(course: Trace, before: float, after: float) -> Rate | None:
    """The slope of the ramp from `before` to `after`, whenever the relay moved. None for too few samples."""
    means = course.samples
    first, end = (int(np.argmax(means > before + share * (after - before))) for share in (0.15, 0.85))
    ramp, settled = means[first:end], means[-max(round(0.015 * course.rate), 2) :]
    if len(ramp) < 5 or not np.isfinite([*ramp, *settled]).all():
        return None
    slope = np.polyfit(course.times[first:end], ramp, 1)[0]
    return Rate(float(ramp.mean()), float(slope), _RATE_ERROR + float(3 * settled.std() / np.ptp(ramp)))


class ChargeRate(PulseCheck):
    """Parts within their tolerances explain every rate measured since hands could last have changed them."""

    def __init__(self, model: PulseModel) -> None:
        self._model, rig = model, model.rig
        self._supply, self._highest = rig.charger.supply, rig.limits.voltage
        self._rates: dict[int, Rate] = {}
        self._calibrated = is_calibrated(rig)
        #: As measured.
        self.asymptote, self.time_constant = self._supply, math.inf

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        if not self.known:
            finding = "The capacitor is charged, but it was not seen to charge."
            raise Fault(FaultName.CHARGE_RATE, finding, "Check the charge relay and the divider.")

    @property
    def known(self) -> bool:
        return bool(self._rates)

    def forget(self) -> None:
        self._rates.clear()

    def wanted_at(self, reading: float) -> bool:
        stage = self._stage(reading)
        return not self._rates or (stage < len(_STAGES) and stage not in self._rates)

    def rise(self, start: float, seconds: float) -> float:
        """What a closure should add to the reading, by the rates so far."""
        return (self.asymptote - start) * -math.expm1(-seconds / self.time_constant)

    def closure(self, start: float, end: float) -> float:
        if end >= self.asymptote:
            return math.inf
        return self.time_constant * math.log((self.asymptote - start) / (self.asymptote - end))

    def add(self, rate: Rate, charging: Charging) -> None:
        """Raises a `Fault` if the parts cannot be the stated ones."""
        rates = list((self._rates | {self._stage(rate.reading): rate}).values())
        readings, slopes, errors = np.array([(each.reading, each.slope, each.error) for each in rates]).T
        headroom = (_ASYMPTOTES[:, None] * self._supply - readings) / charging.time_constant
        shortest = (headroom / (slopes * (1 + errors))).max(axis=1)
        longest = (headroom / (slopes * np.maximum(1 - errors, 0.01))).min(axis=1)
        if not np.any(np.maximum(shortest, _TIME_CONSTANTS[0]) <= np.minimum(longest, _TIME_CONSTANTS[1])):
            self.forget()
            stated = max(self._supply - rate.reading, 1.0) / charging.time_constant
            raise Fault(
                FaultName.CHARGE_RATE,
                f"At {rate.reading:.0f} V the capacitor charges {rate.slope / stated:.2f} times as fast as "
                "the rig file says: the capacitor, the charging resistor, the supply or the divider is not "
                "as stated.",
                "Check which bank is switched in, and the keys capacitance, charger.resistance, "
                "charger.supply and divider.ratio. A divider with no buffer also reads low at a high rate.",
            )
        self._rates[self._stage(rate.reading)] = rate
        self._learn(readings, slopes, errors, charging)

    def _learn(self, readings: Floats, slopes: Floats, errors: Floats, charging: Charging) -> None:
        if np.ptp(readings) >= _TELLING_SPAN * self._supply:
            fall, start = np.polyfit(readings, slopes, 1, w=1 / (errors * slopes))
            share = float(-start / min(fall, -1e-9) / self._supply)
            self.asymptote = float(np.clip(share, _ASYMPTOTES[0], _ASYMPTOTES[-1])) * self._supply
            self._allow_for(share)
        elif self._highest < 2 * _TELLING_SPAN * self._supply:
            # The asymptote will never show, so a slow rate may be the divider's doing altogether.
            self._allow_for(float(np.mean(slopes * charging.time_constant + readings)) / self._supply)
        self.time_constant = float(np.average((self.asymptote - readings) / slopes, weights=errors**-2))
        steps = round(self.time_constant / charging.time_constant / _CAPACITANCE_STEP)
        self._model.capacitance_factor = round(steps * _CAPACITANCE_STEP, 3)

    def _allow_for(self, asymptote_share: float) -> None:
        """A low asymptote is the supply's or the divider's doing. A calibration clears the divider."""
        supply = 1 - _SUPPLY_TOLERANCE if self._calibrated else 1.0
        measured = supply / max(asymptote_share, _LOWEST_READING)
        self._model.voltage_factor = max(measured, 1 / (1 - self._model.shortfall))

    def _stage(self, reading: float) -> int:
        return int(np.searchsorted(_STAGES, reading / self._supply))
