"""The sum of 1 / r^p over all periodic images, by Ewald's splitting.

1 / r^p is an integral of Gaussians exp(-t r^2). Those with t above alpha^2 are summed in real
space, and the others over wave vectors, along whichever axes are periodic.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid

_WIDTHS = 6.0  # a Gaussian is dropped at exp(-36)
_NODES_PER_E_FOLD = 12


def _indices_within(radius: float, vectors: Array, margin: int = 0) -> Array:
    """Whole multiples of these vectors, which include all that are shorter than `radius`."""
    most = (radius * np.linalg.norm(np.linalg.pinv(vectors), axis=0)).astype(int) + margin
    indices = np.indices(2 * most + 1).reshape(len(most), -1).T - most
    slack = margin * np.linalg.norm(vectors, axis=1).sum()
    return indices[np.linalg.norm(indices @ vectors, axis=1) <= radius + slack]


class _Sum:
    def __init__(self, vectors: Array, sides: Array, exponent: float, splitting: float) -> None:
        self.vectors, self.sides, self.half = vectors, sides, exponent / 2
        size, cells = len(sides), int(sides.prod())
        self.volume = math.sqrt(np.linalg.det(vectors @ vectors.T)) * cells
        # This gives the two sums about the same number of terms.
        self.alpha = splitting * math.sqrt(math.pi) * (cells**0.5 / self.volume) ** (1 / size)
        self.near = _indices_within(_WIDTHS / self.alpha, vectors, margin=1)
        self.dual = np.linalg.pinv(vectors)
        reciprocal = 2 * np.pi * self.dual.T / sides[:, None]
        waves = _indices_within(2 * _WIDTHS * self.alpha, reciprocal)
        self.waves = waves[waves.any(axis=1)]
        self.wave_vectors = self.waves @ reciprocal
        self._amplitudes: dict[float, tuple[Array, float]] = {}

    def _folded(self, indices: Array, values: Array) -> Array:
        total = np.zeros(self.sides, values.dtype)
        np.add.at(total, tuple((indices % self.sides).T), values)
        return total

    def _real_part(self, apart: Array) -> Array:
        cells = self.near - np.rint(apart @ self.dual).astype(int)
        squares = ((apart + cells @ self.vectors) ** 2).sum(axis=1)
        with np.errstate(divide="ignore"):
            values = (
                scipy.special.gammaincc(self.half, self.alpha**2 * squares) / squares**self.half
            )
        # A site does not feel itself, so its share of the smooth part is taken out.
        values[squares == 0] = -(self.alpha ** (2 * self.half)) / math.gamma(self.half + 1)
        return self._folded(cells, values)

    def _amplitudes_at(self, height: float) -> tuple[Array, float]:
        """Those of the waves, and the constant, at this distance across the periodic axes."""
        size, top = len(self.sides), self.alpha**2
        power = self.half - size / 2
        squares, square_of = np.unique((self.wave_vectors**2).sum(axis=1), return_inverse=True)
        span = math.log(4 * _WIDTHS**2 * top / squares.min(initial=top))
        nodes, weights = scipy.special.roots_legendre(int(_NODES_PER_E_FOLD * (span + 3)))
        integrals = np.zeros(len(squares))
        for t, weight in zip(top * np.exp((nodes - 1) * span / 2), weights * span / 2, strict=True):
            integrals += weight * t**power * np.exp(-squares / (4 * t) - t * height**2)
        # Where this integral diverges, its continuation is what a neutralising background leaves.
        profile = scipy.special.hyp1f1(power, power + 1, -top * height**2) if size < 3 else 1.0
        scale = math.pi ** (size / 2) / math.gamma(self.half) / self.volume
        return scale * integrals[square_of], scale * top**power / power * profile

    def at(self, apart: Array) -> Array:
        """By cell, the sum for a site that is `apart` further than that cell's own."""
        height = float(np.linalg.norm(apart - apart @ self.dual @ self.vectors))
        if (key := round(height * self.alpha, 13)) not in self._amplitudes:
            self._amplitudes[key] = self._amplitudes_at(height)
        amplitudes, constant = self._amplitudes[key]
        waves = self._folded(self.waves, amplitudes * np.exp(1j * self.wave_vectors @ apart))
        smooth = scipy.fft.ifftn(waves, norm="forward", overwrite_x=True).real
        return self._real_part(apart) + smooth + constant


@lru_cache(maxsize=2)
def image_sum(grid: Grid, exponent: float, splitting: float = 1.0) -> Array:
    """By two sites of the cell and the offset between their cells. `splitting` changes nothing.

    At no offset, it is what a site feels of its own images.
    """
    crystal, wraps = grid.crystal, np.array(grid.periodic)
    ewald = _Sum(crystal.box[wraps], np.array(grid.sides)[wraps], exponent, splitting)
    sums = np.zeros((crystal.basis, crystal.basis, *grid.period))
    across = [[0] if wrap else steps for wrap, steps in zip(wraps, grid.offsets, strict=True)]
    for ours, theirs in np.ndindex(crystal.basis, crystal.basis):
        for cell in itertools.product(*across):
            apart = crystal.positions[theirs] - crystal.positions[ours] + cell @ crystal.box
            place = (slice(None) if wrap else step for wrap, step in zip(wraps, cell, strict=True))
            sums[ours, theirs, *place] = ewald.at(apart)
    sums.flags.writeable = False
    return sums
