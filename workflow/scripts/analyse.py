from mlkmc.analysis.statistics import statistics_of
from mlkmc.jobs import logged
from mlkmc.studies.netcdf import open_result, write_dataset

with logged(snakemake.log[0]), open_result(snakemake.input.result) as result:
    write_dataset(statistics_of(result), snakemake.output[0])
