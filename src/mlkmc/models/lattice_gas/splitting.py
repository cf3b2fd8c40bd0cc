"""A process as a sampler sees it: U divided between sites, cells and the whole lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides, Stencil
from mlkmc.models.lattice_gas.cells import (
    Level,
    Residual,
    cell_minima,
    cell_sums,
    cells_of_side,
    mean_levels,
    residual_of,
    to_sites,
)
from mlkmc.models.lattice_gas.keys import LatticeGas


@dataclass(frozen=True, eq=False)
class Splitting:
    """U(x) = `fine` + `levels` + `residual`, summed over the other particles, minus `h`."""

    model: LatticeGas
    fine: Stencil
    h: float | Array
    levels: tuple[Level, ...] = ()
    residual: Residual | None = None

    def coarse_sum(self, sign: int) -> float:
        """A bound on the levels' weights of one sign, summed over all sites."""
        total = 0.0
        for level in self.levels:
            widths = (-(-n // m) for n, m in zip(self.model.sides, level.cells, strict=True))
            total += float(np.maximum(sign * level.stencil.weights, 0).sum()) * math.prod(widths)
        return total

    @property
    def repulsion(self) -> float:
        """A bound on minus the pair part of U, for any site and state."""
        return self.fine.repulsion + self.coarse_sum(-1)

    @property
    def field_range(self) -> float:
        """A bound on how far the levels' part of U can vary."""
        return self.coarse_sum(1) + self.coarse_sum(-1)


def _assemble(
    model: LatticeGas,
    fine: Stencil,
    h: float | Array,
    levels: Sequence[Level],
    residual: Residual | None = None,
) -> Splitting:
    """Fold a level with a single cell, or no weights, into the uniform weight."""
    if len(levels) == 1 and (math.prod(levels[0].cells) == 1 or not levels[0].stencil.size):
        fine, levels = replace(fine, uniform=fine.uniform + levels[0].own_weight), ()
    if residual is not None and not len(residual.offsets):
        residual = None
    if isinstance(h, np.ndarray):
        h = float(h.flat[0]) if np.ptp(h) == 0 else h.reshape(model.sides)
    return Splitting(model, fine, h, tuple(levels), residual)


def unsplit(model: LatticeGas) -> Splitting:
    """The exact process, with every weight on the fine level."""
    return _assemble(model, model.stencil, model.h, ())


def sites_as_cells(model: LatticeGas) -> Splitting:
    """The exact process, with every local weight between cells of one site."""
    fine = Stencil.constant(model.sides, model.stencil.uniform)
    return replace(unsplit(model), fine=fine, levels=(Level(model.stencil.local()),))


def exact_with_cells(model: LatticeGas, coarse: Stencil, cells: Sides) -> Splitting:
    """The exact process, with the minima of `coarse` between cells and the rest as a residual."""
    minima = cell_minima(coarse, cells)
    fine = (model.stencil + coarse.local() * -1).trimmed()
    # Subtraction leaves rounding where the fine level should have nothing.
    fine.weights[np.abs(fine.weights) < 1e-15 * np.abs(coarse.weights).max()] = 0
    residual = residual_of(coarse, minima, len(model.shape))
    return _assemble(model, fine.trimmed(), model.h, [Level(minima)], residual)


def approximation(model: LatticeGas, method: str, q: Sequence[int]) -> Splitting:
    """The process that `ml` or `cgmc` samples with cells of side `q`."""
    fine, coarse, h = model.short_stencil, model.long_stencil, model.h
    if method == "cgmc":
        fine, coarse = Stencil.constant(model.sides), model.stencil
        if isinstance(h, np.ndarray):
            cells = cells_of_side(model.shape, q[0])
            means = cell_sums(h.reshape(model.sides), cells) * (math.prod(cells) / model.sites)
            h = to_sites(means, model.sides)
    fine = replace(fine, uniform=fine.uniform + coarse.uniform)
    return _assemble(model, fine, h, mean_levels(coarse, model.shape, q) if coarse.size else ())


def mixture(approximate: Splitting, exact: Splitting, share: float) -> Splitting:
    """The process whose U is `share` of the exact one's and the rest of the approximate one's."""
    levels = [replace(level, stencil=level.stencil * (1 - share)) for level in approximate.levels]
    levels += [replace(level, stencil=level.stencil * share) for level in exact.levels]
    return Splitting(
        exact.model,
        approximate.fine * (1 - share) + exact.fine * share,
        approximate.h * (1 - share) + exact.h * share,
        tuple(levels),
        exact.residual and replace(exact.residual, weights=exact.residual.weights * share),
    )
