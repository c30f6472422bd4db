"""How low the capacitor's divider reads for want of settling, and whether its calibration holds."""

import math
from collections.abc import Iterator

from stimrig.errors import InputError
from stimrig.rig.devices import InstrumentSettings
from stimrig.rig.rig_file import RigFile
from stimrig.rig.settling import settling_error
from stimrig.rig.wiring import sampled_signals
from stimrig.units import show

#: A shortfall under this share is within an input's own error.
NEGLIGIBLE = 0.005
#: Beyond this share, the rate of charging may refuse a calibration's charges.
_CALIBRATABLE = 0.07
#: The source resistance of a 1 MΩ, 100:1 divider.
_UNBUFFERED = 10e3
_LOWER_RATES = (160e3, 100e3, 50e3, 40e3, 25e3, 20e3, 10e3)


def input_list(sampler: InstrumentSettings) -> str:
    """As `divider.calibrated_inputs` holds it."""
    return ", ".join(sampler.signals())


def is_calibrated(rig: RigFile) -> bool:
    """At the present rate, and with the present inputs if the calibration recorded its own."""
    sampler, divider = sampled_signals(rig)["capacitor"].settings, rig.divider
    same_inputs = divider.calibrated_inputs in (None, input_list(sampler))
    return same_inputs and math.isclose(divider.calibrated_rate or 0.0, sampler.input_rate())


def shortfall(rig: RigFile) -> float:
    """The share by which the stated source is expected to read low, unless a calibration has absorbed it."""
    if not (ohms := rig.divider.source_resistance) or rig.micro_coil or is_calibrated(rig):
        return 0.0
    return _error(rig, ohms)


def _error(rig: RigFile, ohms: float, rate: float | None = None) -> float:
    sampler = sampled_signals(rig)["capacitor"].settings
    return settling_error(ohms, sampler.convert_interval(rate or sampler.input_rate()))


def shortfall_finding(rig: RigFile) -> str:
    ohms, rate = rig.divider.source_resistance or 0.0, sampled_signals(rig)["capacitor"].settings.input_rate()
    return (
        f"a source of {show(ohms, 'Ohm')} (divider.source_resistance) cannot settle at {show(rate, 'Hz')}, "
        f"so the capacitor reads about {100 * shortfall(rig):.2g} % low"
    )


def shortfall_advice(rig: RigFile) -> str:
    ohms, name = rig.divider.source_resistance or 0.0, sampled_signals(rig)["capacitor"].instrument
    remedies = ["Put a buffer after the divider"]
    if rate := next((each for each in _LOWER_RATES if _error(rig, ohms, each) < NEGLIGIBLE), None):
        remedies.append(f"lower instruments.{name}.rate to {show(rate, 'Hz')}")
    else:
        remedies.append("give it a card to itself (a lower rate is not enough)")
    if shortfall(rig) < _CALIBRATABLE:
        remedies.append("calibrate it with `stimrig bench calibrate`")
    else:
        remedies[-1] += "; so large an error may be beyond calibration"
    return ", or ".join(remedies)


def divider_warnings(rig: RigFile) -> Iterator[str]:
    try:
        sampled = sampled_signals(rig).get("capacitor")
    except InputError:  # a stored session's driver is not installed
        return
    if sampled is None or is_calibrated(rig):
        return
    divider, sampler = rig.divider, sampled.settings
    if divider.calibrated_rate and sampler.input_rate() < math.inf:
        then = _sampling(divider.calibrated_rate, divider.calibrated_inputs)
        now = _sampling(sampler.input_rate(), divider.calibrated_inputs and input_list(sampler))
        yield f"The divider was calibrated {then}, but is now sampled {now}. Calibrate it again."
    elif shortfall(rig) >= NEGLIGIBLE:
        yield (
            f"The divider is too slow: {shortfall_finding(rig)}. The limits allow for that, but the recorded "
            f"voltages are as low. {shortfall_advice(rig)}."
        )
    elif divider.source_resistance is None and not rig.simulated and _error(rig, _UNBUFFERED) >= NEGLIGIBLE:
        yield (
            f"State divider.source_resistance: at this rate, a source of {show(_UNBUFFERED, 'Ohm')} would "
            f"read about {100 * _error(rig, _UNBUFFERED):.2g} % low."
        )


def _sampling(rate: float, inputs: str | None) -> str:
    return f"at {show(rate, 'Hz')}" + (f" with the inputs {inputs}" if inputs else "")
