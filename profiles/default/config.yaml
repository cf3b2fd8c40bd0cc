# Snakemake reads this on every run. Files are written atomically and named after their inputs,
# so a run that was killed can simply start again.
rerun-incomplete: true
nolock: true
scheduler: greedy
