"""The model's known errors, and what each does to a design's advantage."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from stimrig.model.arrangement import Arrangement
from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.design.rating import Rating, rate
from stimrig.model.design.requirements import REFERENCE, Bounds, DesignRequirements

#: What best fits the times to peak current that Kagan 2017 measured.
_LEAD_INDUCTANCE = 1.3e-6

Change = Callable[[Arrangement], Arrangement]


def known_errors() -> list[str]:
    """To be read beside any design."""

    def errors(name: str) -> str:
        def error(coil: Any) -> float:
            return float(100 * (getattr(coil, f"computed_{name}") / getattr(coil, name) - 1))

        every = [error(coil) for coil in BUILTIN_COILS.values()]
        return (
            f"Computed {name} is off by {min(every):+.0f} to {max(every):+.0f} % on the {len(every)} coils "
            f"that Kagan 2017 measured, and by {error(REFERENCE):+.0f} % on the new coil."
        )

    return [
        errors("inductance"),
        errors("resistance") + " It is for direct current at 20 °C: no leads, skin or proximity effect.",
        "The new coil's listed turns fill its size with no room for enamel, which a design must leave.",
        "The model's thresholds are 1.4 to 1.9 times the voltages that Kagan 2017 found in vivo with coils "
        "of 12 to 25 mm. It lets 5 mm coils reach threshold, which in vivo broke first.",
        "The myelin's capacitance is assumed. With none, the energy is 4 to 6 times lower.",
        "Every capacitor is given the rig's series resistance. Forces on the winding are not computed.",
        "The temperature rise is that of one pulse, kept in the copper. A light coil may use less energy and "
        "still warm more, and then needs longer between pulses.",
    ]


def _circuit(henries: float = 0.0, resistance: float = 1.0) -> Change:
    def change(given: Arrangement) -> Arrangement:
        circuit = given.circuit
        inductance, ohms = circuit.inductance + henries, circuit.coil_resistance * resistance
        return replace(given, circuit=replace(circuit, inductance=inductance, coil_resistance=ohms))

    return change


def ratios(
    best: Rating, new: Rating, given: Arrangement, spec: DesignRequirements, bounds: Bounds
) -> dict[str, float]:
    """The design's cost over the new coil's, with one assumption changed for both. `given` is the rig's."""
    same = _circuit()
    cases: dict[str, tuple[Change, dict[str, Any]]] = {
        "as computed": (same, {}),
        "coil resistance doubled": (_circuit(resistance=2.0), {}),
        "1.3 µH of leads": (_circuit(henries=_LEAD_INDUCTANCE), {}),
        "0.5 mm more gap": (lambda each: replace(each, gap=each.gap + 0.5e-3), {}),
        "nerve 1 mm further out": (lambda each: replace(each, offset=each.offset + 1e-3), {}),
        "nodes moved by half a spacing": (same, {"shift": 0.5}),
        "a 16 µm fibre": (same, {"diameter": 16e-6}),
    }
    for name, variant in given.fibre_model.variants().items():
        cases[name] = (partial(replace, fibre_model=variant), {})
    if given.tissue == "nerve":
        cases["in the nerve's tissues"] = (
            lambda each: replace(given, coil=each.coil, circuit=each.circuit),
            {},
        )
    found = {}
    for name, (change, fibre) in cases.items():
        one, other = (
            rate(change(each.arrangement), each.duration, spec, bounds, **fibre).cost(spec.minimise)
            for each in (best, new)
        )
        found[name] = one / other
    return found
