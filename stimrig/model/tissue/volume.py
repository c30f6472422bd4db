"""The 3-D route: a graded grid, solved by conjugate gradients with algebraic multigrid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stimrig.errors import StimrigError
from stimrig.model.tissue import grid
from stimrig.model.tissue.grid import Array
from stimrig.model.tissue.progress import Report, unreported

BYTES_PER_CELL = 900
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 200
_SET_UP = 0.35
"""The share of the time that passes before the first iteration."""


def _cycle(hierarchy: Any, depth: int, right: Array) -> Array:
    """One V-cycle from zero. pyamg's own spends a third of its time on residuals that nothing reads."""
    level = hierarchy.levels[depth]
    if level is hierarchy.levels[-1]:
        return np.asarray(hierarchy.coarse_solver(level.A, right))
    guess = np.zeros_like(right)
    level.presmoother(level.A, guess, right)
    guess += level.P @ _cycle(hierarchy, depth + 1, level.R @ (right - level.A @ guess))
    level.postsmoother(level.A, guess, right)
    return guess


def _conjugate_gradients(matrix: Any, right: Array, report: Report) -> Array:
    import pyamg

    hierarchy = pyamg.ruge_stuben_solver(
        matrix,
        interpolation="direct",
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    )
    solution, direction, residual = np.zeros_like(right), np.zeros_like(right), right.copy()
    whole, before, done = float(np.linalg.norm(right)), 1.0, _SET_UP
    for _ in range(_MOST_ITERATIONS):
        report(done)
        smoothed = _cycle(hierarchy, 0, residual)
        size = float(residual @ smoothed)
        direction, before = smoothed + size / before * direction, size
        pushed = matrix @ direction
        step = size / float(direction @ pushed)
        solution += step * direction
        residual -= step * pushed
        left = float(np.linalg.norm(residual)) / whole
        if left <= _TOLERANCE:
            report(1.0)
            return solution
        done = max(done, _SET_UP + (1 - _SET_UP) * math.log(left, _TOLERANCE))
    raise StimrigError("the tissue's field did not converge; bring its conductivities closer together")


def solve_network(links: Sequence[Array], driven: Sequence[Array], report: Report = unreported) -> Array:
    """The cells' potentials, given the conductances and the induced currents between neighbours."""
    source = -grid.outflow(driven)
    if not source.any():
        return source
    matrix = grid.laplacian(links)
    diagonal = matrix.diagonal()
    live = np.flatnonzero(diagonal > 0)
    if live.size < source.size:
        matrix = matrix[live][:, live]
    # The sources sum to zero, so earthing one cell fixes the level and draws no current.
    earthed = int(np.argmax(diagonal[live]))
    matrix[earthed, earthed] *= 2
    matrix.eliminate_zeros()
    report(0.1)
    potential = np.zeros(source.size)
    potential[live] = _conjugate_gradients(matrix, source.ravel()[live], report)
    return potential.reshape(source.shape)
