"""Which of a system's particles can move, and what turns their motion into a conductivity."""

import math

import numpy as np
from scipy import constants as si

from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import on_grid, orientations
from mlkmc.models.protocol import Carriers
from mlkmc.models.system.balance import is_balanced
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements, identity_of
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rates import Rates

_SIEMENS = {2: "S", 3: "S/m"}


def _meets_its_images(grid: Grid, process: DirectedProcess) -> bool:
    """Whether a periodic side is so short that some placements merge, or fold onto themselves."""
    changes = [
        (old.parts, new.parts) for old, new in zip(process.before, process.after, strict=True)
    ]
    roles = [changes.index(each) if each[0] else ANYTHING for each in changes]

    def placements(grid: Grid) -> float:
        sites = on_grid(grid, orientations(grid.crystal, process.geometry), may_fold=True)
        identity = identity_of(grid, Placements.of(sites, np.tile(roles, (len(sites.basis), 1))))
        return float((1 / identity.repeats[np.unique(identity.key, return_index=True)[1]]).sum())

    roomy = grid._replace(sides=tuple(2**20 if wraps else side for side, wraps in grid.axes))
    return placements(grid) < placements(roomy)


def carriers_of(rates: Rates) -> Carriers:
    rules, keys, occupants = rates.rules, rates.rules.keys, rates.rules.occupants
    grid, vectors = rules.grid, rules.grid.crystal.vectors
    is_mobile, cramped = np.zeros((len(grid.crystal.kinds), len(keys.names)), bool), []
    is_crossed = np.zeros(3, bool)  # by axis, whether some hop leaves the cell along it
    for process, (_, fastest) in zip(rules.processes, rates.log_ranges, strict=True):
        if process.moves and np.isfinite(fastest):
            placed = process.placements
            for source, target in process.moves:
                ends, species = source + target, occupants.species_of[placed.asks[0, source[0]]]
                is_mobile[
                    occupants.kind_of(placed.asks[:, ends], placed.basis[:, ends]), species
                ] = True
            is_crossed |= placed.cell[:, : process.geometry.size].any(axis=(0, 1))
            if _meets_its_images(grid, process):
                cramped.append(process.step)
    volume = math.sqrt(np.linalg.det(vectors @ vectors.T)) * grid.cells
    response, unit = rules.program.at(0)[rules.beta] / volume, "1"
    if keys.permittivity is not None and len(vectors) in _SIEMENS:
        response *= si.e / si.angstrom ** (len(vectors) - 2)
        unit = _SIEMENS[len(vectors)]
    warnings = [
        f"A periodic side is so short that some hops of {name!r} lead to the same site, or to "
        "their own. They have no one direction to track, so displacements and diffusion are "
        "wrong; use more cells along it, or make it open."
        for name in cramped[:1]
    ]
    for axis, (side, wraps) in enumerate(grid.axes[: len(vectors)]):
        if wraps and side == 1 and is_mobile.any() and not (is_crossed[axis] or cramped):
            warnings.append(
                f"No hop leaves the cell along axis {axis + 1}, yet it is periodic, so diffusion "
                "is averaged over it too. For a slab, make it open with periodic."
            )
    is_closed = not (rules.program.ramps or rules.gains.any())
    if is_closed and any(grid.periodic) and not is_balanced(rules):
        warnings.append(
            "The hops break detailed balance, so particles may drift. A drift counts as diffusion "
            "here, and makes the coefficients grow with the time between outputs."
        )
    return Carriers(
        is_mobile, np.bincount(rules.parts.species_of, rules.charges), response, unit, warnings
    )
