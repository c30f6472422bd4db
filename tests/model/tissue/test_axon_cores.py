"""The resolved axons as conductors, against cylinders."""

import numpy as np
import pytest

from stimrig.model.tissue import axons
from stimrig.model.tissue.section import builtin_section


def test_each_axon_conducts_as_a_cylinder_and_leaks_as_a_coaxial_shell():
    picture, ratios = axons.packed()
    edges = [np.linspace(-50e-6, 50e-6, 101) + middle for middle in (0, -0.3e-3)]
    cores = axons.Patch(builtin_section(), 0.0, -0.3e-3).cores(edges)
    outer = np.sqrt(np.bincount(picture[picture >= 0]) / picture.size / np.pi) * 100e-6
    inner = ratios * outer
    assert cores.axial == pytest.approx(0.91 * np.pi * inner**2, rel=1e-6, abs=0)
    assert cores.leak.sum(axis=1) == pytest.approx(2 * np.pi * 5e-9 / np.log(outer / inner), rel=1e-6, abs=0)
