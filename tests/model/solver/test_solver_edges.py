"""Corners of the circuit, the membrane and the solver, each against a closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stimrig.model.circuit import Circuit, discharge
from stimrig.model.nerve import membrane, myelinated
from stimrig.model.scenarios import load_scenario
from stimrig.model.solver import cable, kernel
from stimrig.model.solver.cable import FieldDrive
from stimrig.model.solver.cable_solver import Solver


def test_a_plain_cut_offs_switch_sees_the_capacitor_and_the_freewheel_resistor_together():
    lossless = Circuit(500e-6, 5e-6, 1e-9, 0.0, 0.0, "cutoff", freewheel_resistance=2.0)
    # 50 µs is one radian of this circuit, whose impedance is 0.1 Ω.
    expected = 100 * math.cos(1) + 2.0 * 1000 * math.sin(1)
    assert discharge(lossless, 100, 50e-6).switch_peak == pytest.approx(expected)


def test_a_negative_charge_reverses_the_current_but_not_its_peaks():
    circuit = Circuit(680e-6, 5e-6, 0.05)
    plain, turned = (discharge(circuit, volts, 50e-6) for volts in (100, -100))
    assert np.array_equal(turned.current, -plain.current)
    assert (turned.peak_current, turned.switch_peak) == (plain.peak_current, plain.switch_peak)


def test_a_part_of_a_part_of_a_drive_keeps_its_times():
    drive = FieldDrive(1e-3, np.arange(10.0), injected=-np.arange(10.0))
    part = drive.between(2e-3, 9e-3).between(4e-3, 7e-3)
    assert (part.start, list(part.wave), list(part.injected)) == (4e-3, [4, 5, 6], [-4, -5, -6])


def test_two_unlike_cylinders_are_joined_by_half_of_each():
    lengths, diameters = np.array([1e-3, 3e-3]), np.array([2e-4, 1e-4])
    sites = cable.cylinders(membrane.squid(), lengths, diameters, 0.354, np.zeros(2))
    ohms = 0.354 * (0.5e-3 / (math.pi * 1e-4**2) + 1.5e-3 / (math.pi * 0.5e-4**2))
    assert sites[0, cable.AXIAL] == pytest.approx(1 / ohms)


@pytest.mark.parametrize("mv", [0.0, 30.0, 90.0])
def test_the_rat_nodes_rates_are_schwarz_and_eikhofs_warmed_to_37_degrees(mv):
    def ramp(scale, x, slope):
        return scale * x / (1 - math.exp(-x / slope))

    opening = ramp(0.49, mv - 25.41, 6.06), ramp(0.09, -27.74 - mv, 9.06), ramp(0.02, mv - 35, 10)
    closing = ramp(1.04, 21 - mv, 9.41), 3.7 / (1 + math.exp((56 - mv) / 12.5)), ramp(0.05, 10 - mv, 10)
    expected = 1e3 * np.array([opening, closing]) * np.array([2.2, 2.9, 3.0]) ** 1.7
    assert np.array(membrane.rat_node().rates(np.array([(mv - 78) * 1e-3])))[..., 0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("second_pulse", [False, True])
def test_a_spike_must_reach_a_detector_while_a_drive_that_could_block_it_is_still_to_come(second_pulse):
    scenario = load_scenario("kagan-rlc", {"duration": "20 us"})
    cables, drive = scenario.cables(), scenario.drive()
    drive = replace(drive, wave=np.append(drive.wave, second_pulse * drive.wave.max()))
    amplitude, leverage = 1.2 * scenario.threshold().amplitude, 1 / drive.wave.max()
    solver = Solver(cables, drive, myelinated.SHORTCUTS)
    found = solver(np.zeros(1, np.int64), np.array([amplitude]), np.array([leverage]))
    assert found.ended[0] == kernel.FIRED
    assert np.isfinite(found.crossed[0, cables.detectors[0]]).any() == second_pulse
