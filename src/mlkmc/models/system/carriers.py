"""Which of a system's particles can move, and what turns their motion into a conductivity."""

import math

import numpy as np
from scipy import constants as si

from mlkmc.lattice.placements import meets_its_images
from mlkmc.models.protocol import Carriers
from mlkmc.models.system.balance import is_balanced
from mlkmc.models.system.rates import Rates

_SIEMENS = {2: "S", 3: "S/m"}


def carriers_of(rates: Rates) -> Carriers:
    rules, keys = rates.rules, rates.rules.keys
    grid, vectors = rules.grid, rules.grid.crystal.vectors
    is_mobile, cramped = np.zeros((len(grid.crystal.kinds), len(keys.names)), bool), []
    is_crossed = np.zeros(3, bool)  # by axis, whether some hop leaves the cell along it
    for process, (_, fastest) in zip(rules.processes, rates.log_ranges, strict=True):
        if process.moves and np.isfinite(fastest):
            kinds = grid.crystal.kind_of[process.basis]
            for source, target in process.moves:
                is_mobile[kinds[:, [source, target]], process.before[source]] = True
            cells = [site.cell for each in process.placements for site in each.unwrapped]
            is_crossed |= np.any(np.reshape(cells, (-1, 3)), axis=0)
            if meets_its_images(grid, process.geometry, process.roles):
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
    is_closed = not (
        rules.program.ramps or any(sorted(p.before) != sorted(p.after) for p in rules.processes)
    )
    if is_closed and any(grid.periodic) and not is_balanced(rules):
        warnings.append(
            "The hops break detailed balance, so particles may drift. A drift counts as diffusion "
            "here, and makes the coefficients grow with the time between outputs."
        )
    return Carriers(is_mobile, rules.charges, response, unit, warnings)
