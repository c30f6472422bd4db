import numpy as np
import pytest
from field_sums import mutual, potential, ring
from pytest import approx

from stimrig.errors import InputError
from stimrig.model.coil import BUILTIN_COILS, resolve_coil
from stimrig.model.field.induced import field_along, field_gradient
from stimrig.model.field.winding import Winding
from stimrig.model.scenarios import load_scenario

# Computed independently: µH, mΩ, and for 600 A at 2 kHz the peak V/m, the peak mV/mm² and its place in mm.
REFERENCE = {
    "C1": (4.316, 17.2, 20.49, 2.217, 5.39),
    "C2": (5.779, 25.2, 24.92, 2.826, 6.02),
    "C3": (4.886, 28.5, 14.33, 1.922, 3.73),
    "C4": (4.302, 24.2, 16.16, 2.310, 4.38),
    "A": (4.170, 23.8, 15.86, 2.299, 4.30),
    "B": (4.886, 28.5, 14.33, 1.922, 3.73),
    "C": (5.779, 25.2, 24.92, 2.826, 6.02),
    "D": (4.316, 17.2, 20.49, 2.217, 5.39),
    "E": (9.752, 25.7, 37.31, 3.199, 8.09),
    "F": (9.447, 34.2, 33.22, 2.631, 8.55),
    "G": (0.697, 39.3, 8.44, 2.146, 1.83),
    "H": (0.775, 45.8, 8.90, 2.262, 1.82),
    "I": (0.627, 37.2, 7.99, 2.030, 1.83),
    "previous": (5.315, 19.1, 22.26, 2.377, 5.41),
    "new": (8.180, 58.4, 35.09, 6.222, 3.56),
}
TURN = {"outer_diameter": "10.5 mm", "inner_diameter": "9.5 mm", "wire": "0.5 mm", "turns": 1}
ONE_TURN = 4e-7 * np.pi * 5e-3 * (np.log(8 * 5 / 0.25) - 7 / 4)


def coil_of(table):
    return load_scenario("kagan-rlc", {"coil": table}).arrangement.coil


@pytest.mark.parametrize("name", BUILTIN_COILS)
def test_each_built_in_coil(name):
    arrangement = load_scenario("kagan-rlc", {"coil": name}).arrangement
    coil, x, rate = arrangement.coil, np.linspace(-0.02, 0.02, 4001), 600 * 2 * np.pi * 2000
    drive = -field_gradient(arrangement, x) * rate / 1e3
    found = coil.computed_inductance * 1e6, coil.computed_resistance * 1e3
    found += field_along(arrangement, x).max() * rate, drive.max()
    assert found == approx(REFERENCE[name][:4], rel=0.003)
    assert x[drive.argmax()] * 1e3 == approx(REFERENCE[name][4], abs=0.03)


def test_the_circuit_uses_measured_values_where_there_are_any():
    assert (resolve_coil("NEW").inductance, resolve_coil("new").resistance) == (5e-6, 0.123)
    assert coil_of({**TURN, "inductance": "1 uH"}).inductance == 1e-6
    assert coil_of(TURN).inductance == approx(ONE_TURN)
    assert coil_of(TURN).resistance == approx(1.724e-8 * 10e-3 / 0.25e-3**2)


def test_a_spiral_agrees_with_wheelers_formula():
    spiral = {"shape": "spiral", "outer_diameter": "30 mm", "inner_diameter": "10 mm", "wire": "0.5 mm"}
    radius, width = 10 / 25.4, 10 / 25.4
    wheeler = (20 * radius) ** 2 / (8 * radius + 11 * width) * 1e-6
    assert coil_of({**spiral, "turns": 20}).inductance == approx(wheeler, rel=0.05)


def test_a_figure_8_is_two_opposed_windings():
    coupling = mutual(ring(5e-3, (0, -5.25e-3, 0)), ring(5e-3, (0, 5.25e-3, 0)))
    coil = coil_of({**TURN, "shape": "figure-8"})
    assert coil.inductance == approx(2 * ONE_TURN - 2 * coupling, rel=1e-3)
    assert coil.resistance == approx(2 * coil_of(TURN).resistance)


def test_parts_at_any_place_and_angle_have_neumanns_inductance():
    moved = {"x": "3 mm", "y": "-2 mm", "z": "7 mm", "tilt": "40 deg", "rotation": "70 deg", "reversed": True}
    middles, lengths = ring(5e-3, (0, 0, 0), 40, 70)
    axis = np.cross(middles[0], lengths[0])
    tipped = middles + (3e-3, -2e-3, 7e-3) + 0.25e-3 * axis / np.linalg.norm(axis), lengths
    coupling = mutual(ring(5e-3, (0, 0, 0.25e-3)), tipped)
    found = coil_of({"parts": [TURN, {**TURN, **moved}]}).inductance
    assert found - 2 * ONE_TURN == approx(-2 * coupling, rel=1e-4)


def test_far_turns_are_merged_without_loss_even_near_the_axis():
    winding = Winding(12e-3, 2e-3, 9e-3, 24, 7, 0.3e-3)
    rings = [ring(radius, (0, 0, z), count=360) for radius in winding.radii for z in winding.heights]
    points = np.random.default_rng(0).normal(size=(30, 3)) * np.geomspace(1e-4, 0.1, 30)[:, None]
    points[:, 2] = -0.4e-3 - np.abs(points[:, 2])
    expected = potential(rings, points)
    errors = np.linalg.norm(winding.potential(points) - expected, axis=1)
    assert (errors < 1e-6 * np.linalg.norm(expected, axis=1)).all()


def test_a_coils_file_is_found_beside_the_file_that_names_it(tmp_path):
    lines = "".join(f"{key} = {value!r}\n" for key, value in TURN.items())
    for text in (lines, "[Coil]\n" + lines):
        (tmp_path / "mine.toml").write_text(text)
        (tmp_path / "case.toml").write_text('scenario = "kagan-rlc"\ncoil = "mine.toml"')
        scenario = load_scenario(tmp_path / "case.toml")
        assert scenario.arrangement.coil.inductance == approx(ONE_TURN)
        assert scenario.to_table()["coil"]["turns"] == 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"turns": 3}, "needs outer_diameter, inner_diameter, wire"),
        ({**TURN, "inner_diameter": "11 mm"}, "must be less"),
        ({**TURN, "turns": 7, "layers": 2}, "do not divide"),
        ({**TURN, "turns": 8, "layers": 4}, "do not fit"),
        ({**TURN, "turns": 20, "height": "2 mm"}, "do not fit"),
        ({**TURN, "turns": 10**6}, "1000"),
        ({**TURN, "wire": 0.5}, "no unit"),
        ({"parts": [TURN, {**TURN, "x": "3 mm"}]}, "run through each other"),
        ({**TURN, "parts": [TURN]}, "belongs in each part"),
        ("missing.toml", "cannot be read"),
    ],
)
def test_a_coil_that_cannot_be_wound_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        coil_of(table)
