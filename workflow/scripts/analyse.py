from mlkmc.workflow import analyse

analyse(snakemake)
