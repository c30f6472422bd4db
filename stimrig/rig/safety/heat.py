"""Each coil's temperature: estimated from its pulses, raised by a thermistor, and kept between sessions."""

import hashlib
import json
import math
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from platformdirs import user_state_dir

from stimrig.errors import Fault, FaultName, HeatRefusal
from stimrig.files.schema import fold
from stimrig.model.heat import ThermalMass
from stimrig.rig.clock import Clock
from stimrig.rig.heat_warning import assumed_heat
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.pulses import PulseCheck, PulseModel, PulseRequest, Shot
from stimrig.trial import Trial
from stimrig.units import counted, show

#: A thermistor may read this many degrees high before it overrules the estimate.
_THERMISTOR_NOISE = 0.1
#: It follows the winding so slowly that it is not read more often than this.
_THERMISTOR_PERIOD = 0.2
#: No room and no animal is warmer, so a coil above this has been heated.
_WARMEST_AMBIENT = 38.0


class HeatLog:
    """One rig's coil temperatures on disk, timed by the computer's uptime and never by its wall clock."""

    def __init__(self, rig_key: str) -> None:
        folder = Path(os.environ.get("STIMRIG_STATE") or user_state_dir("stimrig", appauthor=False)) / "heat"
        self._path = folder / f"{hashlib.sha256(rig_key.encode()).hexdigest()[:32]}.json"
        self._entries: dict[str, tuple[float, float]] = {}
        #: A log that cannot be read may have held any temperature.
        self.damaged = False
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8")).items()
            self._entries = {coil: (float(rise), float(uptime)) for coil, (rise, uptime) in stored}
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, AttributeError):
            self.damaged = True

    def read(self, coil: str) -> tuple[float, float] | None:
        """The coil's last rise, and the least time that has passed since, also over a restart."""
        if (entry := self._entries.get(fold(coil))) is None:
            return None
        (rise, then), uptime = entry, Clock().now()
        return rise, uptime - then if uptime >= then else uptime

    def write(self, coil: str, rise: float) -> None:
        self._entries[fold(coil)] = rise, Clock().now()
        scratch = self._path.with_suffix(f".{os.getpid()}.partial")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_text(json.dumps(self._entries), encoding="utf-8")
        scratch.replace(self._path)


class CoilHeat(PulseCheck):
    """The estimate of the coil's temperature rise stays within its limit."""

    def __init__(self, model: PulseModel) -> None:
        self._model, self._limit = model, model.rig.temperature_limit
        self._log: HeatLog | None = None
        self._opened = 0.0
        self._coil = cache(self._as_left)
        #: By coil: how many times its stated heating a thermistor has shown.
        self._excess = defaultdict[str, float](lambda: 1.0)
        #: By coil: what pulses have added since the thermistor was last read.
        self._unmeasured = cache(lambda coil: ThermalMass(model.coil_facts(coil).cooling))

    def keep_in(self, log: HeatLog, now: float) -> None:
        self._log, self._opened = log, now

    def _as_left(self, coil: str) -> ThermalMass:
        thermal = ThermalMass(self._model.coil_facts(coil).cooling)
        if self._log and (entry := self._log.read(coil)):
            thermal.add(self._opened - entry[1], entry[0])
        elif self._log and self._log.damaged:
            thermal.add(self._opened, self._limit)
        return thermal

    def review(self, stimulus: PulseRequest) -> None:
        if len(stimulus.shots) > 1 and self.cool_enough(stimulus.shots) == math.inf:
            raise self.too_warming(stimulus.shots)

    def too_warming(self, shots: Sequence[Shot], margin: float = 1.0) -> HeatRefusal:
        rig, coil = self._model.rig, shots[0].conditions.coil
        rise = margin * max(self._rises(shots, ThermalMass(self._model.coil_facts(coil).cooling), 0.0))
        return HeatRefusal(
            f"{counted(len(shots), 'pulse')} of {shots[0]} would warm a cold coil by {show(rise, 'K')}, "
            f"and {rig.temperature_key} allows {show(self._limit, 'K')}.\n"
            f"Use fewer, weaker or slower pulses. {assumed_heat(rig, coil)}".strip()
        )

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        if now < self.cool_enough(stimulus.shots):
            raise NotReady(FaultName.COIL_HOT, "The coil is still too warm.", "Let it cool, then go on.")

    def restore(self, trials: list[Trial]) -> None:
        """The trials stand in for a coil of which the rig's own log knows nothing."""
        for trial in trials:
            if trial.conditions and trial.coil_heat is not None:
                coil = trial.conditions.coil
                if not (self._log and self._log.read(coil)):
                    self._coil(coil).add(trial.time, trial.coil_heat * self._heating(coil))

    def rise(self, coil: str, time: float) -> float:
        """The estimate of a coil's temperature above its surroundings."""
        return self._coil(coil).at(time)

    def cool_enough(self, shots: Sequence[Shot], margin: float = 1.0) -> float:
        """When the first shot may fire, if each gives `margin` times its heat."""
        lumps = [(shot.delay, margin * lump) for shot, lump in zip(shots, self._lumps(shots), strict=True)]
        return self._coil(shots[0].conditions.coil).earliest(lumps, self._limit)

    def expected(self, shots: Sequence[Shot], start: float) -> list[float]:
        """The rise just after each shot, if the first fires at `start`. Nothing is counted."""
        return self._rises(shots, replace(self._coil(shots[0].conditions.coil)), start)

    def _rises(self, shots: Sequence[Shot], thermal: ThermalMass, start: float) -> list[float]:
        rises = []
        for shot, lump in zip(shots, self._lumps(shots), strict=True):
            thermal.add(start + shot.delay, lump)
            rises.append(thermal.level)
        return rises

    def count(self, coil: str, joules: float, time: float) -> float:
        """Count the heat that a discharge left in the winding, or may have. Returns the rise after it."""
        for thermal in (self._coil(coil), self._unmeasured(coil)):
            thermal.add(time, joules * self._heating(coil))
        return self.rise(coil, time)

    def warm_by(self, coil: str, rise: float, time: float) -> None:
        self._coil(coil).add(time, rise)

    def save(self, coil: str, rise: float) -> None:
        """Raises `OSError` if the rig's log cannot be written."""
        if self._log:
            self._log.write(coil, rise)

    def measured(self, coil: str, rise: float, time: float) -> None:
        """A thermistor raises the estimate. It never lowers it, since it may have come off the winding."""
        thermal, added = self._coil(coil), self._unmeasured(coil)
        if (excess := rise - thermal.at(time)) > _THERMISTOR_NOISE:
            if added.at(time) > max(added.level / 3, _THERMISTOR_NOISE / 10) and rise <= self._limit:
                self._excess[coil] *= 1 + excess / added.at(time)
            thermal.add(time, excess)
            added.level = 0.0

    def _heating(self, coil: str) -> float:
        return (self._model.coil_facts(coil).heating or 0.0) * self._excess[coil]

    def _lumps(self, shots: Sequence[Shot]) -> list[float]:
        worst = self._model.worst(shots[0])
        pulse = self._model.predict(worst)
        from_one_charge = shots[-1].voltage < shots[0].voltage
        left = (pulse.final_voltage / worst.voltage) ** 2 if from_one_charge else 1.0
        rise = pulse.coil_heat * self._heating(worst.conditions.coil)
        return [rise * left**index for index in range(len(shots))]


class ThermistorReading(PulseCheck):
    """A measured temperature overrules the estimate. `read` gives degrees Celsius, or NaN."""

    def __init__(
        self, heat: CoilHeat, model: PulseModel, read: Callable[[], float], warn: Callable[[str], None]
    ) -> None:
        self._heat, self._rig, self._read, self._warn = heat, model.rig, read, warn
        self._ambient = _WARMEST_AMBIENT
        self._read_at = -math.inf

    def surroundings_changed(self) -> None:
        """The coil may have been moved from the room onto the animal."""
        self._ambient = _WARMEST_AMBIENT

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        if now - self._read_at < _THERMISTOR_PERIOD:
            return
        celsius, coil, limit = self._read(), stimulus.coil, self._rig.temperature_limit
        if math.isnan(celsius):
            self._warn("The thermistor is open or shorted, so the coil's temperature is only estimated.")
            return
        self._ambient = min(self._ambient, celsius)
        stated = self._rig.thermistor.ambient
        rise = celsius - (self._ambient if stated is None else stated)
        self._heat.measured(coil, rise, now)
        if rise > limit + _THERMISTOR_NOISE:
            raise Fault(
                FaultName.COIL_HOT,
                f"The thermistor reads {celsius:.1f} °C, a rise of {rise:.1f} °C; the limit is {limit:g} °C.",
                "Check the coil's cooling and let it cool. A heat block measures how much it really warms.",
            )
        self._read_at = now
