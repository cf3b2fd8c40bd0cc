"""Our runs of Zacros folders beside the output in them.

    python zacros_outputs.py SAMPLES SHARE FOLDER...

Each row has what was compared at that share of the last time in specnum_output.txt, and by how
many of our standard deviations Zacros's one run differs from our mean.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mlkmc

MOST_SHOWN = 3  # of the species, and of the gases


def compared(folder: Path, samples: int, share: float) -> str:
    theirs = pd.read_csv(folder / "specnum_output.txt", sep=r"\s+", comment="#")
    theirs = theirs[theirs.Time <= share * theirs.Time.iloc[-1]].iloc[-1]
    study = mlkmc.read(folder)
    keys = {"times": [theirs.Time], "samples": samples, "max_events": None, "max_seconds": None}
    result = mlkmc.run(study | keys, workers=1).isel(time=0)
    system = mlkmc.System(**study["model"])
    made = result.turnover * theirs.Time * np.prod(system.shape)
    ours = {"Energy": result.energy.values * system.sites}
    for values, dim in ((result.particles.drop_sel(species="empty"), "species"), (made, "gas")):
        largest = values.sortby(-abs(values.mean("sample")))[dim].values[:MOST_SHOWN]
        ours |= {str(name): values.sel({dim: name}).values for name in largest}
    cells = []
    for name, values in ours.items():
        mean, spread = values.mean(), values.std(ddof=1)
        apart = f" ({(theirs[name] - mean) / spread:+.1f})" if spread else ""
        cells.append(f"{name} {mean:.5g} ± {spread:.2g} / {theirs[name]:.5g}{apart}")
    seconds = result.cpu_seconds / samples
    return f"| {folder.name} | {theirs.Time:.3g} | {'; '.join(cells)} | {seconds:.3g} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mlkmc.ResultWarning)
    for given in sys.argv[3:]:
        print(compared(Path(given), int(sys.argv[1]), float(sys.argv[2])), flush=True)
