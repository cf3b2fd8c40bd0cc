from mlkmc.workflow import render_item

render_item(snakemake)
