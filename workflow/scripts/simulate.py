from pathlib import Path

from mlkmc.files import write_text
from mlkmc.jobs import logged
from mlkmc.studies.store import Store

with logged(snakemake.log[0]):
    store, tasks = Store(Path(snakemake.params.pieces)), snakemake.params.batch.tasks
    store.fill(tasks)
    pieces = [f"{part.path}\n" for task in tasks for part in store.parts(*task)]
    write_text(snakemake.output[0], "".join(pieces))
