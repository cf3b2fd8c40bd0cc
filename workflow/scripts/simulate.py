from mlkmc.workflow import simulate

simulate(snakemake)
