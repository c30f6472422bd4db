"""Which of the rig file's limits a pulse truly passed, as rule -> what was found."""

import math
from dataclasses import replace

from stimrig.model.circuit import discharge
from stimrig.rig.wiring import settings_of

#: What the heat, and a micro-coil's current, may pass their limits by: the simulated parts' own spread.
HEAT, MICRO_CURRENT = 1.02, 1.03
ROUNDING = 1e-8


def _over(found):
    return {
        rule: f"{value:.4g} against a limit of {limit:.4g}"
        for rule, (value, limit) in found.items()
        if value > limit
    }


def passed_by_discharge(bench, rig, fired, asked):
    """Those that the stated switch, coil and sensor would have passed too, and those that this pulse passed.

    `asked` are the conditions that the engine states. The voltage may be out by `divider.error`, which the
    rig file declares, and all else with it.
    """
    limits, thyristor = rig.limits, rig.stimulator == "thyristor"
    share = max(1 - rig.divider.error / fired.voltage, 0.0)
    inputs = {
        signal: settings
        for _, settings in map(settings_of, rig.instruments.values())
        for signal in settings.signals()
    }

    def warming(pulse, coil):
        return pulse.coil_heat * (bench.rig.simulation.heating or rig.coil_facts(coil).heating)

    warm_already = bench.temperature_rise() - warming(fired.pulse, fired.conditions.coil)

    def passed_by(pulse, coil, volts_per_ampere):
        sensed = share * pulse.peak_current * volts_per_ampere
        if "current" not in inputs and not rig.wiring.scope:
            sensed = 0.0  # No input is wired to the shunt.
        found = {
            "peak-current": (share * pulse.peak_current, limits.peak_current),
            "switch-voltage": (share * pulse.switch_peak, limits.switch_voltage),
            "sensor-voltage": (sensed, limits.sensor_voltage),
            "current-input": (sensed, inputs["current"].input_range() if "current" in inputs else math.inf),
            "energy": (share**2 * pulse.energy, rig.coil_facts(coil).most_energy),
            "heat": (warm_already + warming(pulse, coil), HEAT * rig.temperature_limit),
        }
        return _over(found)

    commanded = {
        "voltage": (share * fired.voltage, limits.voltage),
        "divider-input": (
            share * fired.voltage / bench.parts.divider_ratio,
            inputs["capacitor"].input_range(),
        ),
    }
    if not thyristor:
        commanded["longest"] = fired.duration, limits.longest + ROUNDING
    foreseeable = _over(commanded)
    if not thyristor and fired.duration < limits.shortest - ROUNDING:
        foreseeable["shortest"] = f"a gate of {fired.duration:.3g} s"
    if "current" in inputs and (fired.duration + ROUNDING) * inputs["current"].input_rate() < 2:
        foreseeable["sampling"] = f"a gate of {fired.duration:.3g} s spans under two samples of the current"
    stated = replace(bench.rig.circuit_under(asked), capacitance=fired.conditions.capacitance)
    sound = discharge(stated, fired.voltage, round(fired.duration, 7))
    foreseeable |= passed_by(sound, asked.coil, bench.rig.volts_per_ampere)
    return foreseeable, passed_by(fired.pulse, fired.conditions.coil, bench.volts_per_ampere)


def passed_by_stimulus(rig, stimulus, before):
    """The same for a micro-coil. `before` is the stimulus before this one."""
    coil, run = rig.micro_coil, stimulus.played
    most = MICRO_CURRENT * coil.current_limit
    foreseeable = _over(
        {
            "micro-current": (run.amplitude * coil.gain / coil.resistance, most),
            "longest-train": (run.end - run.start, coil.longest_train + 1e-6),
            "highest-frequency": (run.frequency, coil.highest_frequency + 1e-6),
        }
    )
    if before:
        length = (before.played.end - before.played.start) / (1 if before.is_train else 2)
        if (rest := run.start - before.played.start - length) < min(coil.rest, length) - 1e-6:
            foreseeable["rest"] = f"{rest:.3g} s of rest after a stimulus of {length:.3g} s"
    return foreseeable, _over({"micro-current": (stimulus.current, most)})


class Resistors:
    """The average power of the charging and dump resistors, from the capacitor's true voltage."""

    def __init__(self, bench, rig):
        self._bench, self._table = bench, rig.charger
        self._watts = {"charge-power": 0.0, "dump-power": 0.0}
        self._highest = dict(self._watts)
        self._time, self._voltage, self._filling, self._dumping = bench.now(), 0.0, False, False
        bench.on_switch.append(lambda *_: self._account(bench.voltage, bench.voltage))
        bench.on_discharge(lambda fired: self._account(fired.voltage, fired.pulse.final_voltage))

    def _account(self, end, next_start):
        bench, start = self._bench, self._voltage
        stored = bench.conditions.capacitance * (end**2 - start**2) / 2
        supplied = bench.conditions.capacitance * (end - start) * bench.parts.supply
        joules = {
            "charge-power": supplied - stored if self._filling else 0.0,
            "dump-power": -stored if self._dumping else 0.0,
        }
        for rule, heat in joules.items():
            # As if it had all come at the start, so that a long dump is never overrated.
            kept = math.exp((self._time - bench.now()) / self._table.averaging)
            self._watts[rule] = (self._watts[rule] + max(heat, 0.0) / self._table.averaging) * kept
            self._highest[rule] = max(self._highest[rule], self._watts[rule])
        self._time, self._voltage = bench.now(), next_start
        self._filling, self._dumping = bench.closed["charge"] and bench.filling, bench.dumping

    def passed(self):
        """The ratings that were passed since the last pulse."""
        ratings = {"charge-power": self._table.power, "dump-power": self._table.dump_power}
        highest, self._highest = self._highest, dict.fromkeys(ratings, 0.0)
        return _over({rule: (highest[rule], HEAT * rating) for rule, rating in ratings.items()})
