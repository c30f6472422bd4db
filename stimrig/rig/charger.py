"""Bringing the capacitor to a voltage with timed closures, each held against the rate of charging."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.charging import LONGEST_CLOSURE, READING, SETTLING, SHORTEST_CLOSURE, Band
from stimrig.rig.devices import Relays
from stimrig.rig.safety.charge_rate import ChargeRate, Rate, measure_rate
from stimrig.rig.safety.monitor import (
    ALIVE,
    DUMP_RELEASE,
    NEARLY_SAFE,
    NOISE,
    SAG,
    USE_METER,
    CapacitorMonitor,
    Trust,
    UnexplainedFall,
)
from stimrig.trace import Trace

#: A test charge adds this share of the supply's voltage: 4 V, so that an empty capacitor stays safe.
_TEST_CHARGE = 0.01
#: A closure that gives less than this share of its rise gave none.
_NO_RISE = 0.1
#: A closure gives at least this share of what the measured rate says, less the relay's delay.
_LEAST_RISE, _RELAY_DELAY = 0.93, 3e-3
#: Under this share of the supply's voltage a discharge is small beside a closure's rise, and shows only
#: in the samples.
_LOW = 0.12
_MOST_OVERSHOOTS = 4
#: A relay may miss a short closure, so failing closures are a fault once they owe this many volts.
_MISSING = 5.0


@dataclass(frozen=True)
class StrayDischarge:
    """A discharge that nobody commanded. Unless it is `certain`, a failed divider would look the same."""

    before: float
    after: float
    certain: bool

    @property
    def fault(self) -> Fault:
        finding = f"With no pulse commanded, {self.before:.0f} V fell to {self.after:z.0f} V"
        if self.certain:
            return Fault(
                FaultName.STRAY_PULSE,
                f"{finding}: the switch seems to have fired by itself.",
                "The coil may have stimulated. Check the switch, its driver, and the gate lead for pick-up.",
            )
        return Fault(
            FaultName.DIVIDER_OPEN,
            f"{finding}: either the divider's lead is off, or the switch has fired by itself or shorted.",
            f"{USE_METER} Then check the switch.",
        )


class Charger:
    """`check` raises if the outputs have gone to rest, which would explain a low voltage."""

    def __init__(
        self, monitor: CapacitorMonitor, rate: ChargeRate, relays: Relays, check: Callable[[], None]
    ) -> None:
        self._monitor, self._rate, self._relays, self._check = monitor, rate, relays, check
        self._rig, self._clock = monitor.charging.rig, monitor.stream.clock
        #: Those that have been seen, and are not yet in the record.
        self.strays: list[StrayDischarge] = []
        self._overshoots, self._missing = 0, 0.0

    def at_rest(self, earliest: float) -> None:
        """The relays are at rest, perhaps since `earliest`. The bank may be switched before they move."""
        self._rate.forget()
        self._missing = 0.0
        self._monitor.dump_moved(self._rig.dump_relay, earliest)

    def dump(self, closed: bool) -> None:
        if self._rig.dump_relay and closed != self._monitor.dumping:
            self._relays.dump(closed)
            self._monitor.dump_moved(closed)
            if not closed:
                self._clock.sleep(DUMP_RELEASE)
                self.watch(armed=True)

    def watch(self, armed: bool) -> float:
        """Read the capacitor with the charge relay open. Raises a `Fault` for a change that has no reason."""
        try:
            return self._monitor.watch()
        except UnexplainedFall as fall:
            if not armed:
                raise self._stray(fall.before, fall.after, certain=fall.after > NEARLY_SAFE) from None
            raise self._explain(fall.before, fall.after, fall.beyond_dump) from None

    def test_voltage(self, reading: float) -> float:
        """The most that a test charge from `reading` should reach."""
        return reading + 1.4 * self._monitor.charging.rise(reading, self._test_seconds(reading))

    def test_divider(self) -> None:
        """See the divider follow a small charge. With the supply off it stays untested."""
        self.dump(False)
        if not self._test_charge(self.watch(armed=True)):
            self._monitor.trust = Trust.UNTESTED
        self.dump(True)

    def bring_to(self, band: Callable[[], Band], between: Callable[[], None]) -> bool:
        """Charge or dump until the reading is in the band; False if only the hand switch could get there.

        The band may move as the rate is learnt. `between` is called after each move, and may raise.
        """
        self.dump(False)
        reading = self.watch(armed=True)
        deadline = self._clock.now() + 3 * self._monitor.charging.time_to(reading, band()) + 5.0
        while not (band().settled(reading) and self._rate.known):
            if self._clock.now() > deadline:
                if reading in band():
                    break
                raise _no_charge(f"The capacitor stays at {reading:.0f} V, short of {band().middle:.0f} V.")
            if reading <= band().high:
                reading = self._raise(reading, band().middle)
                self._check_overshoot(reading, band())
            else:
                self._hold_still()
                if not self._rig.dump_relay:
                    return False
                reading = self._lower(reading, band().middle)
            between()
        self._overshoots = 0
        return True

    def _check_overshoot(self, reading: float, band: Band) -> None:
        if reading > band.high:
            self._overshoots += 1
        if self._overshoots >= _MOST_OVERSHOOTS:
            self._overshoots = 0
            self._hold_still()
            raise Fault(
                FaultName.OVERSHOOT,
                f"Charging has overshot {band.middle:.0f} V {_MOST_OVERSHOOTS} times: the relay opens late.",
                "Check the charge relay, and close programs that load the computer or its USB.",
            )

    def _hold_still(self) -> None:
        self._clock.sleep(READING)
        self.watch(armed=True)

    def _lower(self, reading: float, aim: float) -> float:
        self.dump(True)
        end = self._clock.now() + min(self._monitor.charging.dumping(reading, aim), LONGEST_CLOSURE)
        while self._rate.known and end - self._clock.now() > 4 * READING:
            self._hold_still()
        self._clock.sleep(end - self._clock.now())
        self.dump(False)
        return self.watch(armed=True)

    def _raise(self, reading: float, aim: float) -> float:
        charging = self._monitor.charging
        test_rise = charging.rise(reading, self._test_seconds(reading))
        if self._rate.wanted_at(reading) and (not self._rate.known or aim - reading > 2 * test_rise):
            if not self._test_charge(reading):
                self._missed(test_rise)
            return self._monitor.voltage or 0.0
        seconds = self._rate.closure(reading, aim)
        if aim - reading > 3 * NOISE:
            seconds *= 0.9  # Stop short: the rate is not exact, and the relay has delays.
        seconds = min(max(seconds, SHORTEST_CLOSURE), LONGEST_CLOSURE)
        if reading < _LOW * self._rig.charger.supply:
            after, longest, _ = self._close_recorded(reading, seconds)
        else:
            after, longest = self._close(reading, seconds)
        expected = self._rate.rise(reading, seconds)
        # Near the top, the rate depends on an asymptote that is known only roughly.
        slack = 2 * NOISE + self._rate.rise(0.99 * self._rate.asymptote, seconds)
        if slack < expected < _MISSING and -slack < after - reading < _NO_RISE * expected:
            self._missed(expected)
        elif after - reading < _LEAST_RISE * self._rate.rise(reading, seconds - _RELAY_DELAY) - slack:
            raise self._explain(reading + expected, after, not self._rig.dump_relay, after < reading - slack)
        elif after - reading > 1.1 * self._rate.rise(reading, longest) + slack:
            self._hold_still()
            self._rate.forget()
        elif expected > slack:
            self._missing = 0.0
        return after

    def _missed(self, volts: float) -> None:
        self._check()
        self._missing += max(volts, NOISE)
        if self._missing >= _MISSING:
            raise _no_charge(f"The reading did not rise, where {self._missing:.0f} V were expected.")

    def _test_seconds(self, reading: float) -> float:
        supply = self._rig.charger.supply
        share = _TEST_CHARGE * supply / max(supply - reading, 1.0)
        return min(max(share * self._monitor.charging.time_constant, 0.01), LONGEST_CLOSURE)

    def _close(self, reading: float, seconds: float) -> tuple[float, float]:
        """One closure. Returns the reading after it, and the longest that a slow link may have made it."""
        monitor, began = self._monitor, self._clock.now()
        most = reading + 1.4 * monitor.charging.rise(reading, seconds + SETTLING)
        monitor.expect_change(most, rise=True)
        self._relays.charge(seconds)
        longest = self._clock.now() - began + 2 * SETTLING
        self._clock.sleep(SETTLING)
        after = monitor.read()
        monitor.changed(after, predicted=most)
        return after, longest

    def _close_recorded(self, reading: float, seconds: float) -> tuple[float, float, Trace]:
        """The same, with the voltage throughout as means over a millisecond. Raises if it falls."""
        with self._monitor.stream.tap() as tap:
            after, longest = self._close(reading, seconds)
            volts = self._rig.divider.volts(tap.signal("capacitor"))
        size = math.ceil(1e-3 * tap.rate)
        means = volts[: len(volts) // size * size].reshape(-1, size).mean(axis=1)
        falls = np.nan_to_num(np.fmax(np.fmax.accumulate(means), reading - SAG * abs(reading)) - means)
        if falls.max() > 2 * NOISE + 0.01 * abs(reading):
            bottom = float(means[np.argmax(falls)])
            self._check()
            rose_again = after > bottom + 2 * NOISE
            raise self._stray(bottom + float(falls.max()), bottom, rose_again or bottom > NEARLY_SAFE)
        return after, longest, Trace(means, tap.rate / size)

    def _test_charge(self, reading: float) -> bool:
        """One short closure, for its rate. False if the reading does not rise."""
        monitor, seconds = self._monitor, self._test_seconds(reading)
        after, longest, course = self._close_recorded(reading, seconds)
        if (rise := after - reading) < max(_NO_RISE * monitor.charging.rise(reading, seconds), NOISE / 5):
            return False
        spread = (longest - seconds + _RELAY_DELAY) / seconds
        by_timing = Rate((reading + after) / 2, rise / seconds, spread)
        self._check()
        try:
            self._rate.add(measure_rate(course, reading, after) or by_timing, monitor.charging)
        except Fault:
            self._hold_still()  # A welded relay is the better name, if the voltage goes on rising.
            raise
        monitor.trust, self._missing = Trust.FOLLOWS, 0.0
        return True

    def _explain(self, before: float, after: float, beyond_dump: bool, fell: bool = True) -> Fault:
        """Why the reading is lower than it should be. A test charge tells the divider from the switch."""
        try:
            self._check()
        except Exception:
            if fell and beyond_dump:  # Outputs that went to rest cannot account for it.
                self._stray(before, after, certain=False)
            raise
        if self._monitor.dumping:
            self._relays.dump(False)
            self._monitor.dump_moved(closed=False)
            self._clock.sleep(DUMP_RELEASE)
        try:
            now = self._monitor.read()
            follows = self._test_charge(now)
        except Fault as fault:
            if fell:
                self._stray(before, after, certain=False)
            return fault
        if follows or fell or abs(now) < ALIVE <= after:
            return self._stray(before, after if follows else now, certain=follows)
        return _no_charge(f"The capacitor stopped charging at {after:.0f} V.")

    def _stray(self, before: float, after: float, certain: bool) -> Fault:
        """Note it for the record, and return its fault."""
        self.strays.append(stray := StrayDischarge(before, after, certain))
        return stray.fault


def _no_charge(finding: str) -> Fault:
    return Fault(
        FaultName.NO_CHARGE,
        f"{finding} It will not charge, or the divider does not show it.",
        "Check that the supply is on, the interlock closed, the hand switch open, the divider connected "
        "and the switch not shorted.",
    )
