"""A Model's process, in the keys of a system."""

from typing import Any

import numpy as np

from mlkmc.lattice.stencil import distances
from mlkmc.models.fields import EMPTY
from mlkmc.models.lattice_gas.model import Model


def keys_of(model: Model) -> dict[str, Any]:
    stencil, size = model.stencil, len(model.shape)
    terms: list[dict[str, Any]] = []
    if stencil.uniform:
        terms.append({"kind": "curie_weiss", "energy": -stencil.uniform})
    if stencil.size:
        apart = distances(stencil.offsets)
        found, first = np.unique(apart, return_index=True)
        last = int(np.flatnonzero(stencil.weights.flat[first])[-1]) + 1
        table = {"distance": found[1:last], "weight": stencil.weights.flat[first[1:last]]}
        terms.append({"kind": "tabulated", "energy": -1, **table})
    processes: dict[str, Any] = {
        "adsorption": {"before": [EMPTY], "after": ["A"], "rate": model.d0},
        "desorption": {
            "before": ["A"],
            "after": [EMPTY],
            "rate": model.d0,
            "barrier": -model.h,
        },
    }
    if model.diffusion:
        hop = {"before": ["A", EMPTY], "after": [EMPTY, "A"], "barrier": -model.h}
        processes["hop"] = hop | {"rate": model.hop_rate}
    if model.reaction:
        pair = {"before": ["A", "A"], "after": [EMPTY, EMPTY], "law": "constant"}
        processes["reaction"] = pair | {"rate": model.reaction}
    return {
        "lattice": ("chain", "square", "cubic")[size - 1],
        "shape": model.shape,
        "species": ["A"],
        "beta": model.beta,
        "energies": {"A": model.h},
        "interactions": [term | {"between": ["A", "A"]} for term in terms],
        "processes": processes,
    }
