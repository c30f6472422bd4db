"""The parts that are really on the simulated bench: the rig file's, but for `simulation.actual`."""

from dataclasses import replace
from functools import cache

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest
from stimrig.model.arrangement import Arrangement
from stimrig.rig.config import RigFile
from stimrig.rig.ni_cards import CARDS, card_named
from stimrig.rig.tables import Actual
from stimrig.trial import Conditions

_OF_NI_CARDS = ("cards", "usb_overflow_after")
_ON_A_MICRO_COIL = {"coil_resistance", "sensitivity", "amplifier_gain", "amplifier_range", *_OF_NI_CARDS}


def check_actual(rig: RigFile) -> None:
    """Refuse a key of `simulation.actual` that names a part which this rig lacks."""
    actual = rig.simulation.actual or Actual()
    for key in actual.to_table():
        if reason := why_impossible(key, rig):
            raise InputError(f"simulation.actual.{key}: {reason}")
    if actual.shunt == 0 and not rig.sensor.sensitivity:
        raise InputError("simulation.actual.shunt: the current is read across it, so it must exceed zero")
    for name, model in (actual.cards or {}).items():
        if fold(name) not in map(fold, cards := _ni_instruments(rig)):
            raise InputError(f'simulation.actual.cards: "{name}" is no NI instrument; {suggest(name, cards)}')
        if not card_named(model):
            raise InputError(f'simulation.actual.cards: no "{model}" is known; {suggest(model, list(CARDS))}')
    try:
        parts = Parts(rig)
        parts.arrangement(parts.fitted(rig.conditions))
    except InputError as error:
        raise InputError(f"simulation.actual: {error}") from None


def _ni_instruments(rig: RigFile) -> list[str]:
    return [name for name, table in rig.instruments.items() if table["driver"] == "nidaqmx"]


def why_impossible(key: str, rig: RigFile) -> str | None:
    """Why this key of `simulation.actual` makes no sense on this rig; None if it does."""
    if not rig.simulated:
        return f'it is for simulated rigs; "{rig.name}" is real'
    if rig.micro_coil and key not in _ON_A_MICRO_COIL:
        return f"a micro-coil rig has no such part; use one of: {', '.join(sorted(_ON_A_MICRO_COIL))}"
    if key == "coil_resistance" and not rig.micro_coil:
        return "it is a micro-coil's; on this rig use coil or inductance"
    if key in _OF_NI_CARDS and not _ni_instruments(rig):
        return "this rig has no NI card"
    if key == "dump_resistance" and not rig.dump_relay:
        return "this rig has no dump relay"
    if key == "sensitivity" and not rig.sensor.sensitivity:
        return "this rig has no current probe; use shunt"
    if key == "shunt_inductance" and rig.sensor.sensitivity:
        return "this rig reads its current with a probe, not across a shunt"
    if key.startswith("amplifier") and not rig.muscles:
        return "this rig records no muscle, so it has no amplifier"
    return None


class Parts:
    """No calibration in the rig file changes these."""

    def __init__(self, rig: RigFile) -> None:
        self._rig = rig
        self._actual = actual = rig.simulation.actual or Actual()
        self._coil = rig.find_coil(actual.coil).name if actual.coil else rig.conditions.coil
        self.supply = actual.supply or rig.charger.supply
        self.charge_resistance = actual.charge_resistance or rig.charger.resistance
        self.dump_resistance = actual.dump_resistance or rig.charger.dump_resistance
        self.divider_ratio = actual.divider_ratio or rig.divider.ratio
        stated_source, true_source = rig.divider.source_resistance, actual.divider_source_resistance
        self.divider_source_resistance = (stated_source or 0.0) if true_source is None else true_source
        self.shunt_inductance = actual.shunt_inductance or 0.0
        self.amplifier_gain = actual.amplifier_gain or rig.amplifier.gain
        self.amplifier_range = actual.amplifier_range or rig.amplifier.output_range
        self.coil_resistance = actual.coil_resistance or (rig.micro_coil.resistance if rig.micro_coil else 0)
        self.shunt = rig.circuit.shunt if actual.shunt is None else actual.shunt
        #: The seconds by which the sensor's voltage leads the current.
        self.shunt_lead = self.shunt_inductance / self.shunt if self.shunt else 0.0
        scale = self.shunt / rig.circuit.shunt if self.shunt and rig.circuit.shunt else 1.0
        self.volts_per_ampere = actual.sensitivity or (rig.sensor.sensitivity or rig.circuit.shunt) * scale
        self.arrangement = cache(self._arrangement)

    def fitted(self, asked: Conditions, coil_changed: bool = False) -> Conditions:
        """What is on the bench when the engine believes in `asked`."""
        share = (self._actual.capacitance or self._rig.capacitance) / self._rig.capacitance
        coil = asked.coil if coil_changed else self._coil
        return replace(asked, coil=coil, capacitance=asked.capacitance * share)

    def _arrangement(self, conditions: Conditions) -> Arrangement:
        stated = self._rig.arrangement(conditions)
        circuit = replace(stated.circuit, shunt=self.shunt)
        if self._actual.inductance and conditions.coil == self._coil:
            circuit = replace(circuit, inductance=self._actual.inductance)
        return replace(stated, circuit=circuit)
