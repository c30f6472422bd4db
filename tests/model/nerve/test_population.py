from dataclasses import replace

import numpy as np
import pytest
from animals import ARRANGEMENT, arranged

from stimrig.model.live import recruitment
from stimrig.model.nerve.fibres import Fibres, standard_fibres
from stimrig.model.nerve.population import solve_fibres, threshold_map
from stimrig.model.tissue.section import EPINEURIUM, FASCICLE, Section, builtin_section
from stimrig.sim.animal import Animal

THYRISTOR = arranged("D", 6.6e-3, extra_resistance=27.7e-3, shunt=0.0, switch="thyristor")
# One fascicle, far to one side of a nerve much wider than the rat's.
LABELS = np.full((40, 150), EPINEURIUM, np.uint8)
LABELS[8:32, 120:144] = FASCICLE
LOPSIDED = replace(ARRANGEMENT, tissue="nerve", section=Section.of(LABELS, 20e-6), cell=40e-6)


def some(fibres):
    return Fibres(fibres.diameter[::40], fibres.lateral[::40], fibres.depth[::40])


def test_a_fifth_of_the_fibres_are_thick_and_all_lie_in_fascicles():
    fibres = standard_fibres()
    assert len(fibres) == 1000
    assert 8e-6 <= fibres.diameter.min() < fibres.diameter.max() <= 16e-6
    assert np.mean(fibres.diameter >= 13e-6) == pytest.approx(0.2, abs=0.01)
    assert (builtin_section().tissue_at(fibres.lateral, fibres.depth) == FASCICLE).all()


@pytest.mark.parametrize(
    ("arrangement", "duration", "neuron"),
    [
        (ARRANGEMENT, 50e-6, [283.6, 203.1]),
        (ARRANGEMENT, 300e-6, [228.1, 167.2]),
        (THYRISTOR, None, [162.1, 115.6]),
    ],
)
def test_interpolated_thresholds_match_neuron(arrangement, duration, neuron):
    # The map averages over the nodes' positions, which move a threshold under the new coil by 1 %.
    fibres = Fibres(np.array([13e-6, 16e-6]), np.zeros(2), np.full(2, 0.3e-3))
    assert threshold_map(arrangement, duration).thresholds(fibres) == pytest.approx(neuron, rel=0.02)


@pytest.mark.parametrize(
    "arrangement",
    [
        replace(ARRANGEMENT, gap=3e-3),
        replace(ARRANGEMENT, offset=3e-3, reversed=True),
        replace(ARRANGEMENT, across=1e-3, depth=1e-3),
        replace(ARRANGEMENT, tissue="nerve", cell=40e-6),
        LOPSIDED,
    ],
    ids=["gap", "offset", "deep", "nerve", "section"],
)
def test_interpolated_thresholds_match_the_cable_fibre_by_fibre(arrangement):
    fibres = some(standard_fibres(arrangement.section))
    solved = solve_fibres(arrangement, 100e-6, fibres, np.random.default_rng(0).random(len(fibres)))
    assert threshold_map(arrangement, 100e-6).thresholds(fibres) == pytest.approx(solved, rel=0.02)


def test_a_small_move_is_the_same_as_a_new_arrangement():
    fibres = some(standard_fibres())
    moved = threshold_map(replace(ARRANGEMENT, gap=0.4e-3, offset=-0.8e-3), 300e-6).thresholds(fibres)
    assert threshold_map(ARRANGEMENT, 300e-6).thresholds(fibres, 0.4e-3, -0.8e-3) == pytest.approx(
        moved, rel=0.02
    )


def test_muscles_draw_on_the_fascicles_of_the_users_section():
    animal = Animal(3, ["LG", "TA"])
    for fibres in animal.fibres(LOPSIDED).values():
        assert (LOPSIDED.section.tissue_at(fibres.lateral, fibres.depth) == FASCICLE).all()
    here = replace(LOPSIDED, gap=animal.gap, offset=-animal.best_offset)
    solved = solve_fibres(here, 100e-6, fibres, np.full(len(fibres), 0.3)) / animal.excitability
    thresholds, _ = animal.true_curves(LOPSIDED, 100e-6)["TA"]
    assert np.median(thresholds) == pytest.approx(np.median(solved), rel=0.03)


def test_a_thyristors_measured_duration_changes_nothing():
    assert threshold_map(THYRISTOR, 181e-6) is threshold_map(THYRISTOR, None)


def test_a_coil_far_away_recruits_nothing():
    assert recruitment(replace(ARRANGEMENT, gap=0.5), 300e-6, [400.0]).tolist() == [0.0]
