from mlkmc.workflow import join

join(snakemake)
