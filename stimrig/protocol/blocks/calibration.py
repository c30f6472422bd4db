"""Calibrating the capacitor's divider and the current sensor against a multimeter. Nothing is fired."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stimrig.errors import InputError
from stimrig.protocol.blocks.base import Block, Context, Voltages
from stimrig.protocol.steps import STOP, Ask, Hold, Reply, Report, Step, Steps
from stimrig.units import parse, show
from stimrig.validation.records import CalibrationData

TRIES = 3
#: A meter that is further than this from the rig is a slip of the hand, or a wrong value in the rig file.
PLAUSIBLE = 0.15
#: How far a reading may lie from the straight line, as a share of the highest.
LINEARITY = 0.005
_LARGEST_OFFSET = 10.0

Pair = tuple[float, float]


def ask_until_valid(
    ask: Ask, read: Callable[[Mapping[str, str]], Pair], hold: float | None = None
) -> Generator[Step, Any, Pair]:
    """Put the question again, with what was wrong, until `read` takes the answer."""
    problem = ""
    for _ in range(TRIES):
        again = replace(ask, text=f"That cannot be used: {problem}. {ask.text}") if problem else ask
        reply: Reply = yield again if hold is None else Hold(hold, again)
        try:
            return read(reply.values)
        except InputError as error:
            problem = str(error)
    raise InputError(problem)


def rig_and_meter(values: Mapping[str, str]) -> Pair:
    """The rig's reading of a held charge, and the meter's."""
    return float(values["measured"]), abs(parse(values.get("voltage", ""), "V"))


def _voltages(values: Mapping[str, str]) -> Pair:
    own, meter = rig_and_meter(values)
    if abs(meter - own) > PLAUSIBLE * own + 3:
        raise InputError(
            f"the meter's {meter:g} V is far from the rig's {own:.1f} V; check its range, and divider.ratio"
        )
    return own, meter


class SensorCalibration(Block):
    """A guided calibration of the divider and the shunt. `stimrig bench save` puts it into the rig file."""

    default_rig: ClassVar[str | None] = "simulated-bench"

    kind: Literal["calibration"] = "calibration"
    voltages: Voltages = (50.0, 200.0, 350.0)
    """The voltages at which the meter is read: three or more, the highest at least twice the lowest."""
    divider: bool = True
    """Calibrate the divider."""
    shunt: bool = True
    """Calibrate the shunt or the current probe."""

    @model_validator(mode="after")
    def _spans_a_range(self) -> Self:
        if not 3 <= len(set(self.voltages)) <= 20 or max(self.voltages) < 2 * min(self.voltages):
            raise InputError("voltages needs 3 to 20 values, the highest at least twice the lowest")
        if not self.divider and not self.shunt:
            raise InputError("with divider and shunt both false, nothing is left to calibrate")
        return self

    def steps(self, context: Context) -> Steps:
        for part, wanted, steps in (
            ("divider", self.divider, self._divider),
            ("shunt", self.shunt, self._shunt),
        ):
            try:
                if wanted:
                    yield from steps(context)
            except InputError as error:
                yield Report(
                    "calibration",
                    f"The {part} is not calibrated: {error}.",
                    False,
                    CalibrationData(part=part),
                )

    def _divider(self, context: Context) -> Steps:
        voltages = sorted(set(self.voltages))
        yield Ask(
            f"Clip a multimeter rated for more than {show(voltages[-1], 'V')} DC across the capacitor, where "
            "it can be read with the cover closed. Do not touch it until you are asked to take it off.",
            "meter-on",
            ("Done", STOP),
        )
        text = (
            'Hands off: the capacitor is charged. Type what the meter reads, such as "199.7 V". '
            "If it is falling, type a value that it is about to show, and confirm as it does."
        )
        ask = Ask(text, "meter", ("Done", STOP), {"voltage": ""}, hands_on=False)
        points, failure = [], None
        try:
            for voltage in voltages:
                if context.dry:
                    yield Hold(voltage, ask)
                else:
                    points.append((yield from ask_until_valid(ask, _voltages, voltage)))
        except InputError as error:
            failure = error
        yield Ask("Take the multimeter off the capacitor.", "meter-off")
        if failure:
            raise failure
        if not context.dry:
            yield _line(points)

    def _shunt(self, context: Context) -> Steps:
        expected = context.rig.volts_per_ampere

        def read(values: Mapping[str, str]) -> Pair:
            amperes = abs(parse(values.get("current", ""), "A"))
            volts = abs(parse(values.get("voltage", ""), "V"))
            if not abs(volts - amperes * expected) < PLAUSIBLE * amperes * expected:
                raise InputError(
                    f"{show(amperes, 'A')} should give about {show(amperes * expected, 'V')}, not "
                    f"{show(volts, 'V')}; check the leads, and circuit.shunt or sensor.sensitivity"
                )
            return amperes, volts

        ask = Ask(
            "Pass a steady current from a bench supply through the shunt or the probe alone. Read the "
            'voltage at its own terminals, and type both, such as "3 A" and "15.02 mV". Then disconnect.',
            "shunt-meter",
            ("Done", STOP),
            {"current": "3 A", "voltage": ""},
        )
        if context.dry:
            yield ask
            return
        amperes, volts = yield from ask_until_valid(ask, read)
        found = volts / amperes
        summary = (
            f"The current sensor gives {show(found, 'V/A')}, "
            f"{found / expected - 1:+z.2%} from the rig file's {show(expected, 'V/A')}."
        )
        yield Report("calibration", summary, True, CalibrationData(part="shunt", volts_per_ampere=found))


def _line(points: list[Pair]) -> Report:
    own, meter = np.array(points).T
    gain, offset = map(float, np.polyfit(own, meter, 1))
    residual = float(np.abs(gain * own + offset - meter).max())
    if residual > LINEARITY * meter.max() or abs(offset) > _LARGEST_OFFSET:
        raise InputError(
            f"the best line through the readings misses one by {residual:.1f} V, and zero by {offset:.1f} V; "
            "check the divider for leakage, and what was typed"
        )
    summary = (
        f"The capacitor's voltage is {gain:.4f} times the rig's reading, {offset:+z.2f} V. "
        f"It was up to {np.abs(own - meter).max():.2f} V out; the line fits to {residual:.2f} V."
    )
    data = CalibrationData(part="divider", gain=gain, offset=offset, points=[list(point) for point in points])
    return Report("calibration", summary, True, data)
