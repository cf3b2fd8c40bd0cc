"""The lattices that have a name."""

import math
from typing import Any

_ROOT_3 = math.sqrt(3)
_FACES = [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]


def _cubic(side: float, *sites: tuple[float, ...]) -> dict[str, Any]:
    return {"vectors": [(side, 0, 0), (0, side, 0), (0, 0, side)], "sites": {"site": sites}}


BUILT_IN = {  # nearest neighbours are 1 apart
    "chain": {"vectors": [(1,)], "sites": {"site": (0,)}},
    "square": {"vectors": [(1, 0), (0, 1)], "sites": {"site": (0, 0)}},
    "triangular": {"vectors": [(1, 0), (0.5, _ROOT_3 / 2)], "sites": {"site": (0, 0)}},
    "honeycomb": {
        "vectors": [(_ROOT_3, 0), (_ROOT_3 / 2, 1.5)],
        "sites": {"a": (0, 0), "b": (1 / 3, 1 / 3)},
    },
    "cubic": _cubic(1, (0, 0, 0)),
    "bcc": _cubic(2 / _ROOT_3, (0, 0, 0), (0.5, 0.5, 0.5)),
    "fcc": _cubic(math.sqrt(2), *_FACES),
    "diamond": _cubic(4 / _ROOT_3, *_FACES, *(tuple(x + 0.25 for x in site) for site in _FACES)),
}
