"""Reading the capacitor, and believing a reading only where something explains it."""

import math
from enum import Enum, auto

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.charging import READING, Charging
from stimrig.rig.streams import Stream, Tap

#: A reading within this of zero may be a dead divider's.
ALIVE = 3.0
#: A reading under this could pass for a safe one after a little dumping.
NEARLY_SAFE = 15.0
#: Changes smaller than this may be noise.
NOISE = 0.5
#: An electrolytic capacitor sags by this share after charging, and leaks this share each second.
SAG, _LEAK = 0.025, 0.02
#: The dump's time constant, as shares of the stated one, and the time that its relay may take.
_QUICKEST_DUMP, _SLOWEST_DUMP, _DUMP_DELAY = 0.75, 1.3, 0.01
#: The time that the relay may take to open again.
DUMP_RELEASE = 0.02
#: How far a reading may lie under zero without a discharge to explain it.
_BELOW_ZERO = 15.0
USE_METER = "Check the divider's leads, and treat the capacitor as charged until a meter shows otherwise."


class Trust(Enum):
    """What is known of the divider."""

    UNTESTED = auto()
    FOLLOWS = auto()
    DOUBTED = auto()


class UnexplainedFall(Exception):
    """Either the capacitor discharged by itself, or the divider has failed."""

    def __init__(self, before: float, after: float, beyond_dump: bool) -> None:
        super().__init__(before, after)
        self.before, self.after = before, after
        #: Not even a dump relay that closed by itself would explain it.
        self.beyond_dump = beyond_dump


class CapacitorMonitor:
    """Is told of all that may move the voltage: charging, the dump, a pulse and the hand switch."""

    def __init__(self, charging: Charging, stream: Stream) -> None:
        self.charging, self.stream = charging, stream
        self._rig, self._clock = charging.rig, stream.clock
        self.trust = Trust.UNTESTED
        #: The last reading; None while the voltage is not known.
        self.voltage: float | None = None
        self._read_at = self._clock.now()
        #: The most that the capacitor can hold, even if the divider has just died.
        self.at_most = 0.0
        self._lowest = 0.0
        self._dumping_since: float | None = None
        #: From when until when the dump relay may have been closed, since the last reading.
        self._dumped_from = self._dumped_until = math.inf
        #: What the next reading is held against. A reading that fails leaves it as it is.
        self._expected: float | None = None
        self._hand_switch_asked = False
        self._vain_bleeds: list[float] = []
        safe = self._rig.limits.safe_voltage
        #: The readings that stand for a safe voltage, whatever the divider's error.
        self.empty_below = max(safe - self._rig.divider.error, safe / 2)

    @property
    def dumping(self) -> bool:
        return self._dumping_since is not None

    @property
    def reads_low(self) -> bool:
        return self.voltage is not None and abs(self.voltage) < self.empty_below

    @property
    def empty(self) -> bool:
        """A low reading that something explains, from a divider that has followed the capacitor."""
        return self.trust is Trust.FOLLOWS and self.reads_low and self.at_most < self.empty_below

    def dump_moved(self, closed: bool, earliest: float = math.inf) -> None:
        """A trip or a stop may have closed it from `earliest` on."""
        now = self._clock.now()
        if closed:
            self._dumped_from, self._dumped_until = min(self._dumped_from, now, earliest), math.inf
            self._dumping_since = now if self._dumping_since is None else self._dumping_since
        elif self.dumping:
            self._dumping_since, self._dumped_until = None, now + DUMP_RELEASE

    def expect_change(self, at_most: float, rise: bool = False) -> None:
        """The voltage is about to go anywhere up to `at_most`. In a closure it can only `rise`."""
        self.voltage, self._expected = None, self._expected if rise else None
        self.at_most = max(at_most, self.at_most)
        self._lowest = -self.at_most  # A ringing circuit leaves the capacitor charged the other way.

    def changed(self, reading: float, predicted: float, time: float | None = None) -> None:
        """Charging or a pulse has left this reading, which a prediction bears out."""
        self.voltage = self._expected = reading
        self._lowest = min(reading, 0.0)
        self.at_most = abs(reading) if abs(reading) >= ALIVE else max(abs(predicted), abs(reading))
        self._read_at = self._read_at if time is None else time

    def ask_for_hand_switch(self) -> None:
        """Any fall is now explained, but none is believed before `hand_switch_held`."""
        self._hand_switch_asked = True

    def hand_switch_held(self) -> None:
        """The operator says so. Raises if the reading has ignored that three times."""
        held, self._hand_switch_asked = self.at_most, False
        if self.trust is Trust.DOUBTED:
            self.voltage = self._expected = None
            self.at_most = 0.0
            return
        reading = self.read()
        self.at_most = abs(reading)
        if self.reads_low and held >= self.empty_below:
            self.trust = Trust.FOLLOWS
        unmoved = [each for each in self._vain_bleeds if abs(reading - each) < 0.05 * abs(reading)]
        self._vain_bleeds = [] if self.reads_low else [*unmoved, reading]
        if len(self._vain_bleeds) >= 3:
            self._vain_bleeds = []
            finding = (
                f"The hand switch does not move the reading from {reading:.0f} V: the divider may be open."
            )
            raise Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)

    def newest(self, tap: Tap) -> float:
        """The mean of the last `READING` on a tap of the capacitor's stream."""
        samples = tap.signal("capacitor", tap.count - math.ceil(READING * tap.rate))
        if not np.isfinite(samples).any():
            finding = "Every sample of the capacitor's voltage was lost."
            raise Fault(FaultName.OVERRUN, finding, "Check the recorder.")
        return float(np.nanmean(self._rig.divider.volts(samples)))

    def steady(self, tap: Tap) -> bool:
        """Whether the two halves of the last `READING` on that tap agree."""
        volts = self._rig.divider.volts(
            tap.signal("capacitor", tap.count - 2 * math.ceil(READING / 2 * tap.rate))
        )
        first, second = np.split(np.where(np.isfinite(volts), volts, np.nanmean(volts)), 2)
        return abs(float(second.mean() - first.mean())) < NOISE

    def read(self) -> float:
        """A reading that is only checked to be possible."""
        before, self.voltage = self._expected, None
        with self.stream.tap() as tap:
            tap.fill(tap.present + math.ceil(READING * tap.rate))
            reading = self.newest(tap)
        lowest = min(self._lowest, -abs(before or 0.0) / 2) - _BELOW_ZERO
        if not lowest <= reading <= 1.1 * self._rig.charger.supply:
            finding = (
                f"The divider reads {reading:.0f} V, which the capacitor cannot hold: it seems to be open."
            )
            raise Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)
        self.voltage = self._expected = reading
        self._lowest = min(reading, 0.0)
        self._read_at = self.stream.next_time
        if not self.dumping:
            self._dumped_from = math.inf
        return reading

    def watch(self) -> float:
        """Read with the charge relay open. Raises if the voltage rises, falls or stays for no reason."""
        before, since, dumped_from = self._expected, self._read_at, self._dumped_from
        reading = self.read()
        elapsed = self._read_at - since
        if before is not None:
            self._check_rise(before, reading, elapsed)
            if not self._hand_switch_asked:
                dumped = min(self._read_at, self._dumped_until) - max(since, dumped_from)
                self._check_fall(before, reading, elapsed, dumped)
        self._bound(reading, since)
        self._check_dump(reading)
        return reading

    def check_held(self, left: float, reading: float, elapsed: float) -> None:
        """Inside a train, where every discharge shows in the samples: raise unless it stays as it was."""
        if reading > left + 2 * NOISE + SAG * abs(left):
            raise welded(f"The capacitor rose from {left:.0f} V to {reading:.0f} V inside a train")
        if abs(left) >= ALIVE and self._falls_too_fast(left, reading, elapsed, 0.0):
            finding = f"Inside a train, {left:.0f} V fell to {reading:z.0f} V with no discharge."
            raise Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)

    def _bound(self, reading: float, since: float) -> None:
        if abs(reading) >= ALIVE and not self._hand_switch_asked:
            if self.dumping and self.trust is Trust.UNTESTED and self.at_most - abs(reading) > NOISE:
                self.trust = Trust.FOLLOWS
            self.at_most = abs(reading)
        elif self._dumping_since is not None and not self._hand_switch_asked:
            seconds = max(self._read_at - max(since, self._dumping_since), 0.0)
            self.at_most *= math.exp(-seconds / (_SLOWEST_DUMP * self.charging.dump_time_constant))
        self.at_most = max(self.at_most, abs(reading))

    def _falls_too_fast(self, before: float, reading: float, elapsed: float, dumped: float) -> bool:
        """Over `elapsed` seconds, for `dumped` of which the dump relay may have been closed."""
        decay = SAG + _LEAK * elapsed
        if dumped > 0:
            decay += (dumped + _DUMP_DELAY) / (_QUICKEST_DUMP * self.charging.dump_time_constant)
        return reading * math.copysign(1.0, before) < abs(before) * math.exp(-decay) - 2 * NOISE

    def _check_fall(self, before: float, reading: float, elapsed: float, dumped: float) -> None:
        if abs(before) < ALIVE or not self._falls_too_fast(before, reading, elapsed, dumped):
            return
        after = self.read()  # The first reading may have begun before the fall.
        if self.dumping:
            since = self._read_at
            self._clock.sleep(self.charging.dump_time_constant / 8)
            later = self.read()
            seconds = self._read_at - since
            if abs(later) >= ALIVE and self._falls_too_fast(after, later, seconds, seconds):
                raise Fault(
                    FaultName.DUMP_RATE,
                    "The dump empties the capacitor faster than the rig file says.",
                    "Check the keys charger.dump_resistance and capacitance.",
                )
        beyond_dump = not self._rig.dump_relay or self._falls_too_fast(before, reading, elapsed, elapsed)
        raise UnexplainedFall(before, after, beyond_dump)

    def _rising(self, before: float, reading: float, elapsed: float, floor: float) -> bool:
        """Faster than an electrolytic capacitor's own recovery, and no negative voltage dying away."""
        rise = reading - max(before, min(reading, 0.0))
        return rise > max(floor, 0.15 * self.charging.rise(before, min(elapsed, 1.0)))

    def _check_rise(self, before: float, reading: float, elapsed: float) -> None:
        if self._rising(before, reading, elapsed, NOISE):
            since = self._read_at
            self._clock.sleep(0.1)
            if self._rising(reading, self.read(), self._read_at - since, 0.0):
                raise welded(f"The capacitor rose to {reading:.0f} V with the charge relay off")
            if reading - max(before, 0.0) > 2 * self.charging.rise(before, elapsed) + ALIVE:
                finding = (
                    f"The reading jumped from {before:z.0f} V to {reading:.0f} V: the divider may be open."
                )
                raise Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)

    def _check_dump(self, reading: float) -> None:
        if self._dumping_since is None or self.reads_low:
            return
        if self._clock.now() - self._dumping_since > self.longest_dump:
            table = self._rig.charger
            held = table.supply * table.dump_resistance / (table.dump_resistance + table.resistance)
            if abs(reading - held) < 0.15 * held:
                raise welded(f"The dump cannot bring the capacitor under {reading:.0f} V")
            raise Fault(
                FaultName.DUMP_FAILED,
                f"The capacitor still holds {reading:.0f} V with the dump relay closed.",
                "Hold the hand switch, then check the dump relay and its resistor.",
            )

    @property
    def longest_dump(self) -> float:
        """The seconds within which a sound dump empties the capacitor from any voltage."""
        return 1.5 * self.charging.dumping(self._rig.charger.supply, self.empty_below) + 1


def welded(finding: str) -> Fault:
    advice = "Switch off the supply or open the interlock, empty the capacitor, and replace the relay."
    return Fault(FaultName.RELAY_STUCK, f"{finding}: the charge relay seems to be welded shut.", advice)
