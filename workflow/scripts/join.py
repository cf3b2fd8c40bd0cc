from pathlib import Path

from mlkmc.jobs import logged
from mlkmc.studies.join import join
from mlkmc.studies.store import Store

with logged(snakemake.log[0]):
    join(snakemake.params.study, Store(Path(snakemake.params.pieces)), Path(snakemake.output[0]))
