"""The global least-squares search behind the logistic, on x scaled to 0..1 and sorted.

The model is `height * sigmoid(offset + slope * u)`. The height is linear and is solved for exactly, so the
search has two dimensions: a grid finds the basins and damped Gauss-Newton steps descend them.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stimrig.trace import Floats

_SLOPES = np.geomspace(0.5, 500, 14)
_GRID_POINTS = 60
_STARTS = 4
_STEPS = 200
_SAME_RSS = 1e-7
_EXPONENTIAL = -20.0  # The sigmoid below this argument is an exponential to nine digits.


@dataclass(frozen=True)
class Candidate:
    """A local optimum, or a `limit` that finite parameters only approach."""

    rss: float
    height: float
    offset: float
    slope: float
    limit: Literal["exponential", "step"] | None = None


def sigmoid(z: Floats) -> Floats:
    """1 / (1 + exp(-z)), without overflow."""
    return 1.0 / (1.0 + np.exp(-np.maximum(z, -300.0)))


def search(u: Floats, y: Floats) -> Candidate:
    """The best curve of all. A limit wins unless a finite curve is measurably better."""
    best = min((_descend(u, y, *start) for start in _starts(u, y)), key=lambda found: found.rss)
    limits = [_step(u, y, best.slope > 0)]
    if max(best.offset, best.offset + best.slope) < -4:
        limits.append(_exponential(u, y, best.slope))
    limit = min(limits, key=lambda found: found.rss)
    bar = limit.rss * (1 - _SAME_RSS) - 1e-14 * float(y @ y)
    if best.rss < bar:
        return best
    gentler = 0.1 if limit.limit == "step" else 1.0
    nearby = _descend(u, y, limit.offset * gentler, limit.slope * gentler)
    return nearby if nearby.rss < bar else limit


def _starts(u: Floats, y: Floats) -> list[tuple[float, float]]:
    edges = np.unique(np.linspace(0, len(u), min(len(u), _GRID_POINTS), endpoint=False).astype(int))
    counts = np.diff(edges, append=len(u)).astype(float)
    at, sums = np.add.reduceat(u, edges) / counts, np.add.reduceat(y, edges)
    # Centres follow the data as well as the range, for stimuli spaced by ratios.
    between = ((at[1:] + at[:-1]) / 2)[:: 1 if len(at) < _GRID_POINTS / 2 else 2]
    centres = np.unique(np.round(np.r_[np.linspace(-0.3, 1.3, 25), between], 5))
    found: list[tuple[float, float, float]] = []
    for slopes, gain in zip((_SLOPES, -_SLOPES), _gains(at - centres[:, None], sums, counts), strict=True):
        around = np.full((len(slopes) + 2, len(centres) + 2), -np.inf)
        around[1:-1, 1:-1] = gain
        around = np.maximum(np.maximum(around[:-2], around[2:]), around[1:-1])
        around = np.maximum(np.maximum(around[:, :-2], around[:, 2:]), around[:, 1:-1])
        peaks = zip(*np.nonzero(gain >= around), strict=True)
        found += [(gain[i, j], -slopes[i] * centres[j], slopes[i]) for i, j in peaks]
    found.sort(reverse=True)
    # A basin that leaves twice the best one's residual will not overtake it.
    floor = found[0][0] - max(float(y @ y) - found[0][0], 0.0)
    return [(float(offset), float(slope)) for gain, offset, slope in found[:_STARTS] if gain >= floor]


def _gains(away: Floats, sums: Floats, counts: Floats) -> Floats:
    """The sum of squares that each curve of the grid explains: rising and falling, by slope and centre."""
    shapes = np.empty((2, len(_SLOPES), *away.shape))
    rising, falling = shapes
    # In place, and with one exponential for both, since this is much of the time that a fit takes.
    np.multiply(-_SLOPES[:, None, None], away, out=falling)
    np.exp(falling.clip(-300.0, 300.0, out=falling), out=falling)
    np.reciprocal(np.add(falling, 1.0, out=rising), out=rising)
    falling *= rising
    rows = shapes.reshape(-1, len(sums))
    explained = (rows @ sums) ** 2
    return np.asarray(explained / (np.square(rows, out=rows) @ counts)).reshape(shapes.shape[:3])


def _project(u: Floats, y: Floats, offset: float, slope: float) -> tuple[Candidate, Floats, Floats]:
    shape = sigmoid(offset + slope * u)
    height = float(shape @ y) / float(shape @ shape)
    residual = y - height * shape
    return Candidate(float(residual @ residual), height, offset, slope), shape, residual


def _descend(u: Floats, y: Floats, offset: float, slope: float) -> Candidate:
    # A start far out on the exponential's flat would feel no pull back.
    offset += max(0.0, -4.0 - max(offset, offset + slope))
    best, shape, residual = _project(u, y, offset, slope)
    damping = 1e-3
    for _ in range(_STEPS):
        weight = shape * (1 - shape)
        total = float(weight.sum())
        if total < 1e-12 or abs(best.height) < 1e-12:
            break
        # Pivoting about the rise keeps the two parameters apart, however steep it is.
        pivot = float(weight @ u) / total
        columns = np.array([weight, weight * (u - pivot)])
        columns -= (columns @ shape / (shape @ shape))[:, None] * shape
        (a, b), (_, d) = (columns @ columns.T).tolist()
        p, q = (columns @ residual / best.height).tolist()
        while damping < 1e8:
            aa, dd = a * (1 + damping), d * (1 + damping)
            determinant = aa * dd - b * b
            if not determinant > 0:
                return best
            shift = _within((dd * p - b * q) / determinant, 3.0)
            turn = _within((q - b * shift) / dd, abs(best.slope) + 2)
            shift = _within((p - b * turn) / aa, 3.0)
            trial = _project(u, y, best.offset + shift - turn * pivot, best.slope + turn)
            if trial[0].rss <= best.rss:
                break
            damping *= 10
        else:
            break
        gained = best.rss - trial[0].rss
        best, shape, residual = trial
        damping /= 5
        if gained <= 1e-14 * best.rss or max(best.offset, best.offset + best.slope) < _EXPONENTIAL:
            break
    return best


def _within(value: float, reach: float) -> float:
    return max(-reach, min(reach, value))


def _exponential(u: Floats, y: Floats, slope: float) -> Candidate:
    """The limit in which the plateau recedes for ever, descending from `slope`."""

    def project(rate: float) -> tuple[float, float]:
        highest_at = 1.0 if rate > 0 else 0.0
        shape = np.exp(rate * (u - highest_at))
        height = float(shape @ y) / float(shape @ shape)
        residual = y - height * shape
        column = height * shape * (u - float(shape * u @ shape) / float(shape @ shape))
        return float(residual @ residual), float(column @ residual) / max(float(column @ column), 1e-300)

    rss, step = project(slope)
    for _ in range(_STEPS):
        step = _within(step, abs(slope) + 2)
        trial, onward = project(slope + step)
        if abs(trial - rss) <= 1e-13 * rss:
            break
        rss, slope, step = (trial, slope + step, onward) if trial < rss else (rss, slope, step / 2)
    return replace(_project(u, y, _EXPONENTIAL - max(slope, 0), slope)[0], rss=rss, limit="exponential")


def _step(u: Floats, y: Floats, rising: bool) -> Candidate:
    """The limit of a vertical rise: nothing, at most one stimulus part of the way, and the plateau."""
    levels, which, counts = np.unique(u if rising else -u, return_inverse=True, return_counts=True)
    sums = np.bincount(which, y)
    above, number = np.cumsum(sums[::-1])[::-1][1:], np.cumsum(counts[::-1])[::-1][1:]
    part, plateau = sums[:-1] / counts[:-1], above / number
    between = (part * plateau > 0) & (np.abs(part) < np.abs(plateau))
    gain = above * plateau + between * part * sums[:-1]
    i = int(gain.argmax())
    slope = 2 * -_EXPONENTIAL / float(levels[i + 1] - levels[i])
    offset = -slope * float(levels[i] if between[i] else (levels[i] + levels[i + 1]) / 2)
    rss = max(float(y @ y - gain[i]), 0.0)
    return Candidate(rss, float(plateau[i]), offset, slope if rising else -slope, "step")
