"""The values that safety rests on, as a person reads them."""

from typing import Any

from stimrig.rig.commissioning import safety_keys, value_at
from stimrig.rig.config import RigFile

#: By key: its name on the screen, and what to write.
LABELS = {
    "capacitance": ("Capacitor", "With its unit, in µF or mF."),
    "charger.supply": ("Supply", "The charging supply's voltage, in V."),
    "charger.resistance": ("Charging resistor", "In Ohm or kOhm."),
    "charger.power": ("Charging resistor's rating", "In W."),
    "charger.dump_resistance": ("Dump resistor", "In Ohm or kOhm."),
    "charger.dump_power": ("Dump resistor's rating", "In W."),
    "divider.ratio": (
        "Divider ratio",
        'Volts on the capacitor for each volt at the input. "Safe" rests on it.',
    ),
    "divider.source_resistance": (
        "Divider's source resistance",
        "Its two resistors in parallel, or its buffer's output resistance, in Ohm or kOhm.",
    ),
    "circuit.shunt": ("Shunt", "In mOhm; 0 Ohm if there is only a current probe."),
    "sensor.sensitivity": (
        "Current probe",
        "In mV/A. Leave it empty if the current is read across the shunt.",
    ),
    "amplifier.gain": ("Amplifier gain", "Volts at the recorder for each volt at the electrodes."),
    "amplifier.output_range": ("Amplifier range", "The output at which it clips, in V."),
    "coil": ("Coil", "A built-in coil's name, or the file that describes your own."),
    "coil_in": ("The coil lies in", "tissue, where it may warm by 2 °C, or air, where it may reach 41 °C."),
    "limits.voltage": ("Highest voltage", "The most that the capacitor and the switch may be given, in V."),
    "limits.peak_current": ("Highest current", "The most that the switch may carry, in A."),
    "micro_coil.resistance": ("Coil resistance", "With its leads and shunt, in Ohm."),
    "micro_coil.gain": ("Power amplifier's gain", "Volts across the coil for each volt from the generator."),
    "micro_coil.current_limit": ("Highest current", "The most that the coil may carry, in A."),
    "micro_coil.supply_voltage": ("Supply", "In V."),
    "micro_coil.supply_current": ("Supply's current limit", "In A."),
}


def value_text(value: Any) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def values_in_use(rig: RigFile) -> dict[str, str]:
    """Whether stated or not."""
    table = rig.to_table() | {"coil": rig.conditions.coil}
    return {key: value_text(value_at(table, key)) for key in safety_keys(rig)}
