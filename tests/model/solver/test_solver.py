"""The solver against closed forms, and against the same equations solved plainly."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stimrig.model.nerve import membrane, myelinated
from stimrig.model.scenarios import SCENARIOS, load_scenario
from stimrig.model.solver import cable, kernel
from stimrig.model.solver.cable import FieldDrive
from stimrig.model.solver.cable_solver import run

RADIUS, RESISTIVITY, LEAK, CAPACITANCE = 238e-6, 0.354, 3.0, 0.01


def test_the_passive_cable_under_a_ringing_coil_follows_its_fourier_series():
    fibre = load_scenario("roth-basser", {"membrane": "passive", "resistance": "0.3 Ohm"})
    course = fibre.simulate(1000)
    x = (np.arange(4096) - 2048) * 0.5e-3
    k = 2 * np.pi * np.fft.rfftfreq(len(x), 0.5e-3)
    spreading = RADIUS / (2 * RESISTIVITY * CAPACITANCE)
    forcing, decay = -spreading * 1j * k * np.fft.rfft(fibre.field(x)), LEAK / CAPACITANCE + spreading * k**2
    # dI/dt of the series circuit is the sum of two exponentials, and each mode is a first-order filter.
    roots = np.roots([fibre.inductance, fibre.resistance, 1 / fibre.capacitance])
    weights = 1000 * roots / (fibre.inductance * (roots - roots[::-1]))
    middle = np.abs(course.x) < 0.08
    for frame in (10, 40, 100, 200):
        t = course.times[frame]
        response = sum(
            weight * (np.exp(root * t) - np.exp(-decay * t)) / (root + decay)
            for weight, root in zip(weights, roots, strict=True)
        )
        exact = np.interp(course.x, x, np.fft.irfft(forcing * response.real))
        moved = course.potential[frame] - course.potential[0]
        assert moved[middle] == pytest.approx(exact[middle], abs=0.002 * np.abs(exact).max())


def chain(count, passive=False):
    """Uneven cylinders of squid membrane in an uneven field."""
    rng, squid = np.random.default_rng(count), membrane.squid()
    lengths, diameters = rng.uniform(0.5e-3, 2e-3, count), rng.uniform(1e-4, 5e-4, count)
    sites = cable.cylinders(squid, lengths, diameters, RESISTIVITY, rng.normal(0, 0.01, count))
    sites[:, [cable.SODIUM, cable.POTASSIUM]] *= not passive
    start = squid.reversal if passive else -0.065
    return cable.unmyelinated(squid, start, np.cumsum(lengths), sites, np.array([0]))


def conductances(sites):
    links = sites[:-1, cable.AXIAL]
    differences = np.diff(np.eye(len(sites)), axis=0)
    return differences.T @ (links[:, None] * differences) + np.diag(sites[:, cable.LEAK])


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 9, 16, 17, 40])
def test_any_number_of_sites_gives_the_dense_solution(count):
    cables = chain(count, passive=True)
    sites, step = cables.sites[0], 1e-4
    injected = np.eye(count)[count // 3] * 1e-8
    ran = run(cables, FieldDrive(step, np.ones(1), True, np.array([1e-8]), count // 3), 2.0)
    matrix = conductances(sites) + np.diag(sites[:, cable.CAPACITANCE] / step)
    assert ran.state[:, 0] == pytest.approx(np.linalg.solve(matrix, 2 * sites[:, cable.SOURCE] + injected))


def test_a_spike_converges_on_the_equations_as_the_square_of_the_step():
    cables = chain(11)
    sites, squid = cables.sites[0], cables.membrane

    def slope(_, state):
        u, gates = state[:11], state[11:].reshape(3, 11)
        (m, h, n), v = gates, u + squid.reversal
        opening, closing = squid.rates(v)
        channels = sites[:, cable.SODIUM] * (m**3 * h * squid.sodium(v) + n**4 * squid.potassium(v))
        inward = sites[:, cable.SOURCE] + 3e-6 * (np.arange(11) == 0) - conductances(sites) @ u - channels
        return np.append(inward / sites[:, cable.CAPACITANCE], opening * (1 - gates) - closing * gates)

    def spike(_, state):
        return state[10] + squid.reversal

    start = np.repeat(cables.initial, 11)
    exact = solve_ivp(slope, (0, 3e-3), start, "LSODA", events=spike, rtol=1e-8, atol=1e-11).t_events[0][0]
    errors = []
    for steps in (150, 300):
        drive = FieldDrive(3e-3 / steps, np.ones(steps), False, np.full(steps, 3e-6))
        errors.append(abs(run(cables, drive, 1.0).crossed[10] - exact))
    assert errors[1] < 0.002 * exact
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.3)


def test_the_resting_states_are_the_published_ones():
    assert membrane.rat_node().steady(-0.078) == pytest.approx([0.0077417, 0.74725, 0.026817], rel=1e-4)
    for printed, rest, gates in (
        (True, -70.2528, [0.0280, 0.7609, 0.2898]),
        (False, -68.6855, [0.034, 0.7166, 0.263]),
    ):
        aplysia = membrane.aplysia(printed)
        assert aplysia.rest() * 1e3 == pytest.approx(rest, abs=1e-4)
        assert aplysia.steady(aplysia.rest()) == pytest.approx(gates, abs=1e-4)


def test_a_run_goes_on_from_its_state():
    axon = load_scenario("ye-axon", {"grid": "paper"})
    cables, drive = axon.cables(), axon.drive()
    first = run(cables, drive.between(0, 3e-3), 0.05)
    both = run(cables, drive.between(3e-3, 8e-3), 0.05, state=first.state)
    assert np.array_equal(both.state, run(cables, drive.between(0, 8e-3), 0.05).state)


def test_a_uniform_field_moves_only_the_ends_of_a_myelinated_fibre():
    cables = myelinated.MyelinatedFibre().cables(np.array([13e-6]), np.zeros(1), lambda x: x, coarse=False)
    drive = FieldDrive(1e-6, np.ones(20))
    moved = run(cables, drive, 1.0).state[:, 0] - run(cables, drive, 0.0).state[:, 0]
    assert moved[-1] == pytest.approx(-moved[0], rel=0.01)
    assert moved[-1] > 1e-4
    assert np.abs(moved[20:-20]).max() < 1e-12


def test_one_compiled_function_serves_every_scenario():
    for kind in SCENARIOS.values():
        scenario = kind()
        run(scenario.cables(), scenario.drive().between(0, 1e-4), 0, probes=np.arange(3))
    load_scenario("kagan-rlc", {"myelin": "I"}).threshold()
    assert len(kernel.advance.compiled.signatures) == 1
