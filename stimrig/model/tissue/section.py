"""A nerve's cross-section as a picture of its tissues."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Labels = NDArray[np.uint8]
Places = tuple[Array, Array, NDArray[np.intp]]
"""Each fibre's sideways place, its depth, and its fascicle, counted from 0 for the largest."""

TISSUES = ("muscle", "sheath", "epineurium", "perineurium", "fascicle")
MUSCLE, SHEATH, EPINEURIUM, PERINEURIUM, FASCICLE = range(5)
PIXEL = 2e-6
LARGEST = 30e-3
SHEATH_THICKNESS = 20e-6
PERINEURIUM_SHARE = 0.06
"""Its thickness over the diameter of a circle with the fascicle's area (Kagan 2017)."""


@dataclass(frozen=True)
class Section:
    """Square pixels, in rows from the top, each an index into TISSUES.

    The top of the picture lies in the tissue's surface, and its middle on the nerve's centre line.
    """

    pixel: float
    shape: tuple[int, int]
    data: bytes

    def __repr__(self) -> str:
        from hashlib import sha256

        return f"Section({self.pixel!r}, {self.shape}, {sha256(self.data).hexdigest()})"

    @classmethod
    def of(cls, labels: Labels, pixel: float) -> "Section":
        """The section in `labels`, cut down to the nerve."""
        rows, columns = np.flatnonzero(labels.any(axis=1)), np.flatnonzero(labels.any(axis=0))
        kept = labels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].astype(np.uint8)
        return cls(pixel, kept.shape, kept.tobytes())

    @property
    def labels(self) -> Labels:
        return np.frombuffer(self.data, np.uint8).reshape(self.shape)

    @property
    def width(self) -> float:
        return self.shape[1] * self.pixel

    @property
    def height(self) -> float:
        return self.shape[0] * self.pixel

    def tissue_at(self, across: Array, depth: Array) -> Labels:
        row = np.clip(np.floor(depth / self.pixel), -1, self.shape[0]).astype(np.intp)
        column = np.clip(np.floor((across + self.width / 2) / self.pixel), -1, self.shape[1]).astype(np.intp)
        return np.asarray(self._framed[row + 1, column + 1])

    @cached_property
    def _framed(self) -> Labels:
        return np.pad(self.labels, 1)

    @cached_property
    def _fascicles(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The pixels inside fascicles, and the fascicle of each, numbered from the largest."""
        from scipy import ndimage

        numbers = ndimage.label(self.labels == FASCICLE)[0].ravel()
        pixels = np.flatnonzero(numbers)
        ranks = np.argsort(np.argsort(-np.bincount(numbers[pixels] - 1), kind="stable"))
        return pixels, ranks[numbers[pixels] - 1]

    @property
    def fascicle_areas(self) -> Array:
        """From the largest to the smallest."""
        return np.bincount(self._fascicles[1]).astype(np.float64) * self.pixel**2

    @cached_property
    def middle(self) -> tuple[float, float]:
        """Sideways place and depth of the point of the largest fascicle that is nearest to its centroid."""
        pixels, fascicles = self._fascicles
        row, column = np.divmod(pixels[fascicles == 0], self.shape[1])
        nearest = np.hypot(row - row.mean(), column - column.mean()).argmin()
        across = (column[nearest] + 0.5) * self.pixel - self.width / 2
        return float(across), float((row[nearest] + 0.5) * self.pixel)

    def _inside(self, chosen: NDArray[np.intp], rng: np.random.Generator) -> Places:
        pixels, fascicles = self._fascicles
        row, column = np.divmod(pixels[chosen], self.shape[1]) + rng.uniform(0.01, 0.99, (2, chosen.size))
        return column * self.pixel - self.width / 2, row * self.pixel, fascicles[chosen]

    def scatter(self, count: int, rng: np.random.Generator) -> Places:
        """Fibres spread evenly over the fascicles."""
        return self._inside(rng.integers(self._fascicles[0].size, size=count), rng)

    def bundle(self, count: int, rng: np.random.Generator) -> Places:
        """One muscle's fibres: spread over the half of one fascicle that is nearest to a point in it."""
        pixels, fascicles = self._fascicles
        centre = rng.integers(pixels.size)
        own = np.flatnonzero(fascicles == fascicles[centre])
        row, column = np.divmod(pixels[own], self.shape[1])
        middle = divmod(pixels[centre], self.shape[1])
        distance = np.hypot(row - middle[0], column - middle[1])
        return self._inside(rng.choice(own[distance <= np.median(distance)], count), rng)


@cache
def builtin_section() -> Section:
    """A rat sciatic nerve of 1.66 × 0.88 mm, with three round fascicles in place of traced ones."""
    half_width, half_height = 0.83e-3, 0.44e-3
    y = np.arange(-half_width + PIXEL / 2, half_width, PIXEL)
    z = np.arange(-half_height + PIXEL / 2, half_height, PIXEL)[:, None]
    labels = np.zeros((z.size, y.size), np.uint8)
    for tissue, inset in ((SHEATH, 0.0), (EPINEURIUM, SHEATH_THICKNESS)):
        labels[np.hypot(y / (half_width - inset), z / (half_height - inset)) < 1] = tissue
    for centre, diameter in ((0.0, 0.60e-3), (0.56e-3, 0.34e-3), (-0.52e-3, 0.26e-3)):
        labels[np.hypot(y - centre, z) < diameter * (0.5 + PERINEURIUM_SHARE)] = PERINEURIUM
        labels[np.hypot(y - centre, z) < diameter / 2] = FASCICLE
    return Section.of(labels, PIXEL)
