import numpy as np
import pytest
from field_sums import potential, ring, turns_of_new_coil
from pytest import approx
from scipy.integrate import cumulative_simpson

from stimrig.errors import InputError
from stimrig.model.field.induced import field_along, field_gradient, line_integral
from stimrig.model.field.nerve_path import NervePath
from stimrig.model.field.primary import Source
from stimrig.model.scenarios import load_scenario

X = np.linspace(-0.02, 0.02, 41)
TURN = {"outer_diameter": "10.5 mm", "inner_diameter": "9.5 mm", "wire": "0.5 mm", "turns": 1}


def placed(**keys):
    return load_scenario("kagan-rlc", keys).arrangement


def close(found, expected, share):
    return np.abs(found - expected).max() < share * np.abs(expected).max()


def test_gap_offset_along_depth_and_reversal_move_the_field_as_named():
    arrangement = placed(gap="0.5mm", offset="1mm", along="2mm", depth="0.6mm", across="0.2mm", reversed=True)
    points = np.column_stack([X - 2e-3, 0 * X + 4.125e-3, 0 * X - 1.2e-3])
    assert close(field_along(arrangement, X), potential(turns_of_new_coil(), points)[:, 0], 1e-5)


def test_the_integral_the_field_and_its_gradient_belong_together():
    arrangement, x = placed(coil="G"), np.linspace(0, 0.06, 6001)
    field = field_along(arrangement, x)
    assert close(line_integral(arrangement, x), cumulative_simpson(field, x=x, initial=0), 1e-5)
    assert close(field_gradient(arrangement, x)[1:-1], np.gradient(field, x)[1:-1], 1e-3)


@pytest.mark.parametrize("coil", ["new", "G"])
def test_many_fibres_at_once_have_the_fields_that_they_have_alone(coil):
    arrangement, rng = placed(coil=coil), np.random.default_rng(0)
    across, depth = rng.uniform(-0.8e-3, 0.8e-3, 40), rng.uniform(0.1e-3, 0.8e-3, 40)
    alone = np.array([field_gradient(arrangement, X, *place) for place in zip(across, depth, strict=True)])
    assert close(field_gradient(arrangement, X, across, depth), alone, 3e-3)


def test_a_figure_8_adds_its_windings_under_the_crossing_and_not_once_rotated():
    coil, points = {**TURN, "shape": "figure-8"}, np.column_stack([X, 0 * X, 0 * X - 0.4e-3])
    one = -potential([ring(5e-3, (0, -5.25e-3, 0.25e-3))], points)[:, 0]
    assert close(field_along(placed(coil=coil), X), 2 * one, 1e-5)
    assert np.abs(field_along(placed(coil=coil, rotation="90 deg"), X)).max() < 1e-6 * one.max()


@pytest.mark.parametrize("tilt", [-90, -30, 20, 180])
def test_a_tilted_coil_rests_on_its_lowest_point(tilt):
    source = Source.of(placed(coil=TURN, tilt=f"{tilt} deg", rotation="25 deg", gap="1 mm"))
    sine, cosine = abs(np.sin(np.radians(tilt))), abs(np.cos(np.radians(tilt)))
    assert source.elements(720)[0][:, 2].min() == approx(1.1e-3 + 0.25e-3 * (sine + cosine), rel=1e-3)


def test_the_tilted_formula_meets_the_level_one():
    assert close(field_along(placed(tilt="0.001 deg"), X), field_along(placed(), X), 1e-3)


def test_a_nerve_bent_around_the_coils_axis_sees_a_constant_field():
    arrangement = placed(coil=TURN, bend="-180 deg", bend_radius="5 mm")
    expected = -potential([ring(5e-3)], np.array([[0, 5e-3, -0.65e-3]]))[0, 0]
    assert field_along(arrangement, np.linspace(-7e-3, 7e-3, 15)) == approx(expected, rel=1e-4)


def test_an_undulating_fibre_collects_the_field_along_its_own_course():
    arrangement = placed(undulation="0.3 mm", wavelength="6 mm", across="0.4 mm")
    s = np.linspace(0, 12e-3, 1201)
    x, y = arrangement.path.place(s, 0.4e-3)
    points = np.column_stack([x, y + 2.925e-3, 0 * x - 0.4e-3])
    pieces = -potential(turns_of_new_coil(), (points[1:] + points[:-1]) / 2) * np.diff(points, axis=0)
    assert close(line_integral(arrangement, s[1:]), np.cumsum(pieces.sum(axis=1)), 1e-3)


def test_a_path_keeps_its_length_and_swings_as_far_as_it_is_told():
    s = np.linspace(-0.02, 0.02, 4001)
    x, y = NervePath(undulation=0.2e-3, wavelength=10e-3).place(s)
    assert np.hypot(np.diff(x), np.diff(y)).sum() == approx(0.04, rel=1e-5)
    assert np.ptp(y) / 2 == approx(0.2e-3, rel=0.005)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"gap": "-0.2 mm"}, "inside the tissue"),
        ({"gap": "-1 mm", "tissue": "nerve", "tilt": "30 deg"}, "inside the tissue"),
        ({"depth": "-1 mm"}, "more than zero"),
        ({"offset": "2 m"}, "within 1 m"),
        ({"bend": "200 deg"}, "between"),
        ({"bend": "90 deg", "bend_radius": "1 mm"}, "cannot turn"),
        ({"undulation": "3 mm"}, "wavelength"),
        ({"resolve_axons": True}, 'needs tissue = "nerve"'),
        ({"resolve_axons": True, "tissue": "nerve", "bend": "10 deg"}, "straight"),
    ],
)
def test_an_impossible_place_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        placed(**keys)
