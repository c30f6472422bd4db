"""Cohorts of adaptive sessions, in which each animal gets its own stimuli."""

from dataclasses import replace

import numpy as np
import pytest
from made_sessions import NEW, Made, energy

from stimrig.report import recruitment
from stimrig.results.analysis import analyse
from stimrig.results.cohort import Cohort

DURATION = 300e-6


def share(volts, midpoint):
    return 1 / (1 + (midpoint / volts) ** 14)


def rat(seed, midpoint, weak_top):
    """The previous coil's pulses end at `weak_top` times its midpoint."""
    made = Made(f"rat {seed}", maxima={"LG": 4e-3 * (seed + 1)}, noise=5e-6, scatter=0.02, seed=seed)
    for level in (0.01, 0.02, 0.3, 0.6, 1, 1.25, 1.5, 2, 2, 2):
        made.trial(min(level, 1.0), block="Hook", kind="electrical-maximum", intensity=level)
    for coil, top in (("new", 1.5), ("previous", weak_top)):
        fields = {"block": coil, "kind": "adaptive-strength-duration", "duration": DURATION}
        fields["conditions"] = replace(NEW, coil=coil)
        for volts in midpoint * np.linspace(0.7, top, 12):
            pulse = {"set_voltage": volts, "initial_voltage": volts, "energy": energy(volts, DURATION)}
            made.trial(share(volts, midpoint), labels={"reference": "Mmax"}, **fields, **pulse)
    return analyse(made.session())


@pytest.fixture(scope="module")
def cohort():
    """With the previous coil, rat 2 reaches 10 % of Mmax and rat 3 reaches 17 %."""
    return Cohort([rat(0, 150, 1.5), rat(1, 200, 1.5), rat(2, 170, 0.855), rat(3, 180, 0.893)])


def test_the_foot_of_a_curve_is_a_response_without_a_plateau(cohort):
    fit = cohort.analyses["rat 2"].curves[-1].fit
    assert fit.status == "no_finite_fit" and not fit.finite
    assert "only the foot of the curve: the largest was 10 % of Mmax" in fit.notes[0]


def test_the_foot_of_a_curve_enters_no_mean_or_test_of_the_fit(cohort):
    found = cohort.statistics
    means = {row["value"]: row for row in found.means if row["level"] == "previous"}
    assert [means[name]["n"] for name in "ABC"] == [2, 2, 2]
    assert means["A"]["mean"] == pytest.approx(1, abs=0.05)
    assert [row["subjects"] for row in found.anova] == [["rat 0", "rat 1"]] * 3
    named = {row["subject"] for row in found.dropped if "means" in row["from"] and "foot" in row["reason"]}
    assert named == {"rat 2", "rat 3"} and any("without levelling off" in note for note in found.notes)


def test_the_figure_draws_the_mean_of_the_fitted_curves(cohort):
    (part,) = recruitment.of_cohort(cohort)
    new = part.figure.axes[0].lines[0]
    volts = np.sqrt(np.maximum(new.get_xdata(), 1e-6) / energy(1, DURATION))
    truth = np.mean([share(volts, midpoint) for midpoint in (150, 200, 170, 180)], axis=0)
    assert new.get_ydata() == pytest.approx(truth, abs=0.03)
    assert "mean of the animals' fitted curves" in part.caption
    assert "LG at coil previous (rat 2)" in part.caption
