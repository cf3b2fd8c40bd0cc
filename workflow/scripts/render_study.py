from mlkmc.workflow import render_study

render_study(snakemake)
