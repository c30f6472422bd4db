from contextlib import contextmanager
from dataclasses import replace

import analytic_tissue
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

from stimrig.errors import InputError
from stimrig.model.field.induced import field_along, field_gradient
from stimrig.model.field.primary import Source
from stimrig.model.nerve import rat_thresholds
from stimrig.model.scenarios import load_scenario
from stimrig.model.tissue import axons, grid, nerve, volume
from stimrig.model.tissue.progress import reporting_to
from stimrig.model.tissue.section import FASCICLE, builtin_section
from stimrig.model.tissue.view import section_fibres, section_field

X = np.linspace(-0.03, 0.03, 601)
FIBRES = np.array([0, 0.56e-3, -0.52e-3]), np.array([0.3e-3, 0.44e-3, 0.44e-3])
QUICK = {"tissue": "nerve", "cell": "40 um"}


def placed(**keys):
    return load_scenario("kagan-rlc", keys).arrangement


@pytest.mark.parametrize(
    ("name", "refinements"),
    [
        ("Level loop over layers", (0.6, 1.2)),
        ("Tilted loop over a half-space", (0.6, 1.2)),
        ("Concentric spheres", (1, 3)),
        ("Elliptic cylinder", (1, 2, 4)),
        ("Core in a thin sheath", (1, 2, 4)),
        ("Anisotropic cylinder", (1, 2, 4)),
    ],
)
def test_analytic_cases_converge_to_within_one_per_cent(name, refinements):
    errors = [analytic_tissue.CASES[name](refinement) for refinement in refinements]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.01


# Another finite-volume solver and NEURON: peak field and gradient over the primary's, and volts.
@pytest.mark.parametrize(
    ("coil", "field", "gradient", "volts"),
    [
        ("C1", 1.004, 0.992, 161.2),
        ("C2", 1.004, 0.991, 152.1),
        ("C3", 1.004, 0.986, 274.5),
        ("C4", 1.004, 0.985, 188.4),
    ],
)
def test_the_stand_in_nerve(coil, field, gradient, volts):
    plain = load_scenario("kagan-rlc", {"coil": coil})
    layered = plain.changed({"tissue": "nerve"})
    one, other = layered.arrangement, plain.arrangement
    assert field_along(one, X).max() / field_along(other, X).max() == approx(field, abs=0.0015)
    assert field_gradient(one, X).min() / field_gradient(other, X).min() == approx(gradient, abs=0.002)
    assert layered.threshold().amplitude == approx(volts, rel=0.001)


def test_the_two_routes_agree():
    arrangement = placed(**QUICK, coil="C1")
    fourier, solid = (
        route(arrangement.geometry).at(X, *FIBRES, 1) for route in (nerve.solve_straight, nerve.solve_curved)
    )
    whole = np.abs(field_along(arrangement, X, *FIBRES)).max()
    assert np.abs(fourier).max() > 0.05 * whole
    assert np.abs(fourier - solid).max() < 0.005 * whole


def whole_block(arrangement, edges, offset):
    """The field along x and y from the coil's field in air, in a plain grid that knows no path."""
    section, sigma = builtin_section(), arrangement.conductivity
    layers = [sigma.muscle, sigma.sheath, sigma.epineurium, sigma.perineurium]

    def picture(fascicle):
        values = np.array([*layers, fascicle])
        return lambda x, y, z: values[section.tissue_at(offset(x, y), -z)]

    medium = grid.Medium(picture(sigma.fascicle_along), picture(sigma.fascicle_across))
    found = analytic_tissue.solve_volume(edges, medium, Source.of(arrangement).in_air)
    return [RegularGridInterpolator(grid.link_middles(edges, axis), found[axis]) for axis in range(2)]


def test_a_tilted_coil_over_the_nerve_agrees_with_a_solution_that_finds_the_surface_charge_itself():
    coil = {"outer_diameter": "9 mm", "inner_diameter": "7 mm", "wire": "1 mm", "turns": 1}
    arrangement = placed(**QUICK, coil=coil, tilt="-40 deg", rotation="30 deg", gap="0.5 mm")
    edges = [
        grid.graded(-0.2, 0.2, [(-8e-3, 8e-3, 0.7e-3)], 0.4),
        grid.graded(-0.2, 0.2, [(-0.83e-3, 0.83e-3, 40e-6), (-8e-3, 3e-3, 0.8e-3)], 0.4),
        grid.graded(-0.2, 0.0, [(-0.88e-3, 0.0, 40e-6)], 0.4),
    ]
    along, x = whole_block(arrangement, edges, lambda x, y: y)[0], np.linspace(-7e-3, 7e-3, 29)
    expected = np.array([along((x, y, -depth)) for y, depth in zip(*FIBRES, strict=True)])
    uniform = field_along(replace(arrangement, tissue="homogeneous"), x, *FIBRES)
    assert np.abs(uniform - expected).max() > 0.06 * expected.max()
    assert np.abs(field_along(arrangement, x, *FIBRES) - expected).max() < 0.015 * expected.max()


def test_an_undulating_nerve_agrees_with_a_straight_grid_that_it_winds_through():
    coil = {"outer_diameter": "9 mm", "inner_diameter": "7 mm", "wire": "1 mm", "turns": 1}
    # One tissue, since thin layers would be cut into steps on the straight grid.
    names = ("sheath", "epineurium", "perineurium", "fascicle_along", "fascicle_across")
    keys = {"coil": coil, "undulation": "0.3 mm", "wavelength": "8 mm", "along": "1 mm"}
    arrangement = placed(**keys, tissue="nerve", cell="80 um", conductivity=dict.fromkeys(names, "0.05 S/m"))
    path, s = arrangement.path, np.linspace(-0.06, 0.06, 2401)
    centre, slant = path.place(s), np.cos(path.heading(s))
    edges = [
        grid.graded(-0.2, 0.2, [(-9e-3, 9e-3, 0.2e-3)], 0.4),
        grid.graded(-0.2, 0.2, [(-1.2e-3, 1.2e-3, 60e-6), (-8e-3, 0, 1e-3)], 0.4),
        grid.graded(-0.2, 0.0, [(-0.88e-3, 0.0, 80e-6)], 0.4),
    ]
    along, sideways = whole_block(
        arrangement, edges, lambda x, y: (y - np.interp(x, *centre)) * np.interp(x, centre[0], slant)
    )
    s = np.linspace(-6e-3, 6e-3, 49)
    points, heading = (*path.place(s), -0.4e-3), path.heading(s)
    expected = along(points) * np.cos(heading) + sideways(points) * np.sin(heading)
    assert np.abs(field_along(placed(**keys), s, 0.0, 0.4e-3) - expected).max() > 0.05 * expected.max()
    assert np.abs(field_along(arrangement, s, 0.0, 0.4e-3) - expected).max() < 0.015 * expected.max()


def test_a_nerve_bent_around_the_coils_axis_gathers_no_charge_there():
    keys = {"coil": "C1", "bend": "-180 deg", "bend_radius": "6.1 mm"}
    near = np.linspace(-2e-3, 2e-3, 9)
    uniform = field_along(placed(**keys), near, *FIBRES)
    assert field_along(placed(**keys, tissue="nerve", cell="80 um"), near, *FIBRES) == approx(
        uniform, rel=0.01
    )


def test_tissues_that_are_all_alike_change_nothing():
    names = ("muscle", "sheath", "epineurium", "perineurium", "fascicle_along", "fascicle_across")
    alike = placed(**QUICK, conductivity=dict.fromkeys(names, "0.2 S/m"))
    assert field_along(alike, X, *FIBRES) == approx(field_along(placed(), X, *FIBRES), rel=1e-9)


def test_one_micrometre_resolves_the_clefts_between_axons():
    picture, ratios = axons.packed()
    assert ((picture >= 0).mean(), ratios.size / (axons.SIDE * 1e3) ** 2) == approx((0.67, 11_000), rel=0.01)
    patch, half = axons.Patch(builtin_section(), 0.0, -0.3e-3), axons.SIDE / 2

    def conductivity(cells):
        edges = [np.linspace(-half, half, cells + 1) + middle for middle in (0, -0.3e-3)]
        links = grid.conductances(edges, patch.within(grid.uniform(0.5)))
        # Well-conducting plates on two sides, and a unit current from one to the other.
        links[1][[0, -1]] = 1e4
        fed = np.zeros_like(links[0])
        fed[:, 0] = 1.0
        potential = volume.solve_network(links, [fed, 0 * links[1]])
        return 1 / abs(potential[0, 0] - potential[-1, 0])

    assert conductivity(100) == approx(conductivity(200), rel=0.05)
    # No arrangement of insulators at this packing conducts better (Hashin and Shtrikman).
    assert conductivity(100) < 0.33 * (1 - 0.67) / (1 + 0.67)


def test_resolved_axons_move_the_threshold_by_less_than_two_per_cent():
    scenario = load_scenario("kagan-rlc", {"coil": "C1", **QUICK})
    smooth, resolved = (
        scenario.changed({"resolve_axons": each}).threshold().amplitude for each in (False, True)
    )
    assert resolved != smooth
    assert resolved == approx(smooth, rel=0.02)


def test_a_solution_shows_progress_once_and_survives_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STIMRIG_CACHE", str(tmp_path))
    arrangement, shown = placed(**QUICK, gap="0.123 mm"), []

    @contextmanager
    def progress(label):
        shown.append([])
        yield shown[-1].append

    def solved(given=arrangement):
        nerve._solved.cache_clear()  # as in a new process
        with reporting_to(progress):
            return field_along(given, X)

    first = solved()
    assert shown[0] == sorted(shown[0]) and len(shown[0]) > 3 and shown[0][-1] == 1
    other_pulse = replace(arrangement, circuit=replace(arrangement.circuit, capacitance=1e-3), reversed=True)
    assert (solved(other_pulse) == -first).all() and len(shown) == 1
    (entry,) = tmp_path.rglob("*.npz")
    entry.write_bytes(entry.read_bytes()[:999])
    assert solved() == approx(first, rel=1e-9) and len(shown) == 2
    monkeypatch.setenv("STIMRIG_CACHE", str(entry / "cannot be made"))
    assert solved() == approx(first, rel=1e-9)


def test_the_cross_section_shows_each_fibres_own_field_and_threshold():
    arrangement = placed(**QUICK, reversed=True)
    picture = section_field(arrangement)
    place = picture.across[160], picture.depth[50]
    assert picture.x < 0 and picture.tissue[50, 160] == FASCICLE
    assert picture.field[50, 160] == approx(field_along(arrangement, picture.x, *place), rel=0.002)
    assert picture.gradient[50, 160] == approx(field_gradient(arrangement, picture.x, *place), rel=0.005)
    fibres = section_fibres(arrangement, 100e-6, 40)
    assert (builtin_section().tissue_at(fibres.across, fibres.depth) == FASCICLE).all()
    alone = rat_thresholds.thresholds(
        arrangement, 100e-6, fibres.diameter[7], 0, fibres.across[7], fibres.depth[7]
    )
    assert fibres.threshold[7] == approx(alone.threshold[0], rel=0.02)
    assert fibres.firing(np.median(fibres.threshold)).sum() == 20


def test_a_rig_in_tissue_feeds_the_live_model_and_the_animal():
    from stimrig.model.live import recruitment
    from stimrig.rig.config import load_rig
    from stimrig.sim.animal import Animal

    plain, layered = (rig.arrangement(rig.conditions) for rig in (load_rig(), load_rig("simulated", QUICK)))
    exact = section_fibres(layered, 300e-6, 600).threshold
    volts = np.quantile(exact, [0.2, 0.5, 0.8])
    assert recruitment(layered, 300e-6, volts) == approx([0.2, 0.5, 0.8], abs=0.05)
    energies = [Animal(1, ("LG",)).true_criterion(each, 300e-6)["LG"] for each in (plain, layered)]
    assert energies[0] != energies[1] and energies[1] == approx(energies[0], rel=0.5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cell": "1 nm"}, "GB of memory"),
        ({"cell": "0.1 um"}, "GB of memory"),
        ({"cell": "1 um", "bend": "30 deg"}, "GB of memory"),
        ({"cell": "1 mm"}, "a tenth of the nerve"),
        ({"resolve_axons": True, "depth": "0.05 mm"}, "inside a fascicle"),
    ],
)
def test_an_impossible_grid_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        field_along(placed(tissue="nerve", **keys), X)
