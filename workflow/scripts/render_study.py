from pathlib import Path

from mlkmc.jobs import logged
from mlkmc.render.standard import write_standard
from mlkmc.studies.netcdf import open_result

with logged(snakemake.log[0]), open_result(snakemake.input.statistics) as statistics:
    write_standard(statistics.load(), [Path(output) for output in snakemake.output])
