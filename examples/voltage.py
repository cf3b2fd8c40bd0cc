"""The voltage curve of LixNiO2, from the cluster expansion that smol ships. It needs smol.

python voltage.py [FIGURE.png]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import smol
from smol.io import load_work

import mlkmc

fitted = Path(smol.__file__).parents[1] / "docs/src/notebooks/data/basic_ce.mson"
keys = mlkmc.from_cluster_expansion(load_work(str(fitted))["ClusterExpansion"])
lithium, nickel, *oxygen = keys["lattice"]["sites"]
sampled = {"law": "metropolis"}  # only the equilibrium matters here, so no barrier is needed
# A lithium ion brings an electron, which reduces a nickel ion beside it.
insertion = {"before": ["empty", "Ni4+"], "after": ["Li+", "Ni3+"], "at": [lithium, nickel]}
system = mlkmc.System(
    **keys,
    shape=[6, 6, 6],
    temperature=600,
    parameters={"voltage": 4, "metal": -1.9},  # about that of a lithium atom in its metal, in PBE
    gases={"Li": {"pressure": 1, "energy": "metal - voltage"}},
    processes={
        "inserts": insertion | sampled | {"gas": {"Li": -1}, "reverse": True},
        "Li hops": {"before": ["Li+", "empty"], "after": ["empty", "Li+"], "at": lithium} | sampled,
        "polaron hops": {"before": ["Ni3+", "Ni4+"], "after": ["Ni4+", "Ni3+"]}
        | {"at": nickel, **sampled},
    },
)
full = {"Li+": {lithium: 1}, "Ni3+": {nickel: 1}, "O2-": dict.fromkeys(oxygen, 1)}
voltages = np.linspace(3.4, 5.2, 46)
result = mlkmc.hysteresis(
    system, parameter="voltage", values=voltages, burn_in=300, dwell=1000, initial=full, samples=2
)
x = result.site_coverage.sel(species="Li+", kind=lithium).mean("sample")
for branch, label, style in (("up", "charging", "o-"), ("down", "discharging", "s--")):
    plt.plot(x.sel(branch=branch), voltages, style, markersize=3, label=label)
plt.xlabel("x in Li$_x$NiO$_2$")
plt.ylabel("voltage against lithium (V)")
plt.legend(frameon=False)
plt.savefig(sys.argv[1] if sys.argv[1:] else "voltage.png", dpi=130)
