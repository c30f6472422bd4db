"""The recruitment curve y = A / (1 + exp(B (x - C))), fitted with no starting values."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stimrig.analysis import logistic_search
from stimrig.analysis.distributions import f_tail, interval, signed_interval
from stimrig.errors import InputError
from stimrig.trace import Floats

Status = Literal["ok", "not_saturated", "no_finite_fit", "no_response", "non_monotonic"]

SATURATED = 0.9  # of A, reached by the curve within the stimuli that were given
STEP = "a step fits as well: the rise needs more stimuli within it"
_FEWEST_POINTS = 4
_MISFIT = 0.1  # of the largest mean response
_FAR_ABOVE = 1.15


@dataclass(frozen=True, eq=False)
class Logistic:
    """A fit, in the units of its data. A, B and C are NaN unless `status` is ok or not_saturated.

    `plateau` is the level at which the data flatten, where that contradicts A; `misfit` is then set, as
    it is for any large and systematic departure from the curve. `notes` say so in words.

    Responses that rise and fall have a `peak` at `peak_at`, and the fit `rising` of those up to `limb_end`.
    """

    status: Status
    n: int
    A: float = math.nan
    B: float = math.nan
    C: float = math.nan
    rss: float = math.nan
    r2: float = math.nan
    covariance: Floats = field(default_factory=lambda: np.full((3, 3), np.nan))
    misfit: bool = False
    plateau: float = math.nan
    notes: tuple[str, ...] = ()
    peak: float = math.nan
    peak_at: float = math.nan
    limb_end: float = math.nan
    rising: "Logistic | None" = None
    #: The sign that all the stimuli have, or 0.
    polarity: int = 0

    @property
    def finite(self) -> bool:
        """Whether there is a curve to draw."""
        return math.isfinite(self.A)

    def on_limb(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Which stimuli lie on the rising limb. Of negative currents, it is the one nearer to zero."""
        xs = np.asarray(x, dtype=float)
        return xs >= self.limb_end if self.polarity < 0 else xs <= self.limb_end

    def __call__(self, x: ArrayLike) -> Floats:
        return self.A * logistic_search.sigmoid(-self.B * (np.asarray(x, dtype=float) - self.C))

    def standard_error(self, name: str) -> float:
        """Of "A", "B" or "C"."""
        index = "ABC".index(name)
        return math.sqrt(self.covariance[index, index])

    def interval(self, name: str) -> tuple[float, float]:
        """The 95 % interval of "A", "B" or "C". It keeps the sign of A, of B, and of the stimuli."""
        value, error = getattr(self, name), self.standard_error(name)
        if name == "C" and not self.polarity:
            return interval(value, error, self.n - 3)
        if name == "C" and self.polarity * value <= 0:
            return math.nan, math.nan
        return signed_interval(value, error, self.n - 3)


def paired(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """The points that have both numbers, in one order whatever order they came in."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if xs.ndim != 1 or xs.shape != ys.shape:
        raise InputError(f"x and y must be lists of one length; their shapes are {xs.shape} and {ys.shape}")
    keep = np.isfinite(xs) & np.isfinite(ys)
    order = np.lexsort((ys[keep], xs[keep]))
    return xs[keep][order], ys[keep][order]


def polarity_of(stimuli: Floats) -> int:
    """1 if none is negative, -1 if none is positive, and otherwise 0."""
    return 1 if stimuli.min() >= 0 else -1 if stimuli.max() <= 0 else 0


def fit_logistic(x: ArrayLike, y: ArrayLike) -> Logistic:
    """The unweighted, global least-squares fit. Points that lack a number are left out."""
    xs, ys = paired(x, y)
    n = len(xs)
    if n < _FEWEST_POINTS or np.count_nonzero(np.diff(xs)) < 2:
        return Logistic("no_finite_fit", n, notes=("a fit needs four points at three different stimuli",))
    flat = Logistic("no_response", n, rss=0.0, notes=("the curve fits no better than a constant",))
    width, top = float(xs[-1] - xs[0]), float(np.abs(ys).max())
    if not (1e-100 < width < 1e100 and top < 1e100):
        return Logistic("no_finite_fit", n, notes=("the numbers are too large or too small to fit",))
    if np.ptp(ys) <= 1e-12 * top:
        return flat
    u, v = (xs - xs[0]) / width, ys / top
    best = logistic_search.search(u, v)
    total = float(v.var()) * n
    # The F test against a constant, in closed form. The search tries many shapes, so it is strict
    # wherever there are points enough for a real curve to pass.
    if min(best.rss / total, 1.0) ** ((n - 3) / 2) > (0.05 if n < 8 else 0.005):
        return replace(flat, rss=total * top**2)

    if xs[-1] <= 0 and best.slope < 0:  # cathodal currents, which recruit as they grow more negative
        return _mirrored(fit_logistic(-xs, ys))

    shape = logistic_search.sigmoid(best.offset + best.slope * u)
    plateau = _plateau(u, v, best.height * shape, best.height) * top if best.slope > 0 else math.nan
    misfit = math.isfinite(plateau) or _departs(u, v, best.height * shape)
    notes = ["the responses depart from a logistic; they may rise in two stages"] if misfit else []
    fit = Logistic("no_finite_fit", n, rss=best.rss * top**2, r2=1 - best.rss / total, misfit=misfit)
    reached = float(shape.max())
    if best.limit == "exponential":
        notes.append("an exponential fits as well, so no plateau can be fitted")
    elif best.limit == "step":
        notes.append(STEP)
        # Its height is a plateau once it holds over some of the range.
        plateau = best.height * top if np.ptp(u[shape > SATURATED]) > 0.05 else math.nan
    if best.limit:
        return replace(fit, plateau=plateau, notes=tuple(notes))

    a, b, c = best.height * top, -best.slope / width, float(xs[0]) - best.offset / best.slope * width
    if math.isfinite(plateau):
        notes.append("the fitted plateau (A) lies far above the observed plateau")
    elif reached < SATURATED:
        notes.append(
            f"the curve reaches only {math.floor(reached * 100)} % of its plateau (A), which is extrapolated"
        )
    if best.slope * best.height < 0:
        notes.append("the responses fall as the stimulus grows")
    return replace(
        fit,
        status="ok" if reached >= SATURATED else "not_saturated",
        A=a,
        B=b,
        C=c,
        covariance=_covariance(xs, shape, a, b, c) * fit.rss / (n - 3),
        plateau=plateau,
        polarity=polarity_of(xs),
        notes=tuple(notes),
    )


def _mirrored(fit: Logistic) -> Logistic:
    """The fit of the same responses to stimuli of the other sign."""
    signs = np.array([1, -1, -1])
    covariance = fit.covariance * np.outer(signs, signs)
    return replace(fit, B=-fit.B, C=-fit.C, covariance=covariance, polarity=-fit.polarity)


def _covariance(x: Floats, shape: Floats, a: float, b: float, c: float) -> Floats:
    rise = a * shape * (1 - shape)
    jacobian = np.array([shape, -rise * (x - c), rise * b]).T
    scale = np.linalg.norm(jacobian, axis=0)
    if not scale.all():
        return np.full((3, 3), np.nan)
    _, singular, axes = np.linalg.svd(jacobian / scale, full_matrices=False)
    root = axes / np.maximum(singular, 1e-16)[:, None] / scale
    return np.asarray(root.T @ root)


def _plateau(u: Floats, y: Floats, fitted: Floats, height: float) -> float:
    """The level of the last responses, if they are flat where the curve still climbs far above them."""
    for reach in (0.4, 0.3, 0.23, 0.17, 0.1):
        tail = u >= 1 - reach
        count = int(np.count_nonzero(tail))
        if count < 3 or np.ptp(u[tail]) < reach / 4:
            continue
        along, level = u[tail] - u[tail].mean(), float(y[tail].mean())
        spread = float(along @ along)
        seen, expected = float(along @ y[tail]) / spread, float(along @ fitted[tail]) / spread
        scatter = float(y[tail].var(ddof=1))
        if level > 0 and height > _FAR_ABOVE * level and seen < expected / 3:
            f = (expected - seen) ** 2 * spread / max(scatter, 1e-30)
            if f_tail(f, 1, count - 1) < (0.02 if count < 5 else 0.005):
                return level
    return math.nan


def _departs(u: Floats, y: Floats, fitted: Floats) -> bool:
    """A lack-of-fit test on runs of neighbouring points, for departures large enough to matter."""
    size = max(2, len(u) // 12)
    edges = [0]
    for change in np.flatnonzero(np.diff(u)) + 1:
        if change - edges[-1] >= size and len(u) - change >= size:
            edges.append(int(change))
    if len(edges) < 5:
        return False
    counts = np.diff(edges, append=len(u))
    means = np.add.reduceat(y - fitted, edges) / counts
    if np.abs(means).max() < _MISFIT * np.abs(np.add.reduceat(y, edges) / counts).max():
        return False
    # Large responses scatter more, so a run's own scatter counts where it exceeds the pooled one.
    squares = np.add.reduceat((y - fitted) ** 2, edges) - counts * means**2
    df1, df2 = len(edges) - 3, len(u) - len(edges)
    scatter = np.maximum(squares / (counts - 1), max(squares.sum() / df2, 1e-30))
    return f_tail(float(np.sum(counts * means**2 / scatter)) / df1, df1, df2) < 0.001
