from mlkmc.jobs import logged
from mlkmc.paper.items import write_item

with logged(snakemake.log[0]):
    files = snakemake.input.get("statistics", [])
    write_item(snakemake.rule, files, snakemake.input.printed, snakemake.output)
