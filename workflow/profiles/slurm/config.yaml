# snakemake --profile workflow/profiles/slurm
executor: slurm
jobs: 200
retries: 2  # memory and run time double with each
latency-wait: 60
slurm-status-command: squeue  # sacct waits for ever where there is no accounting
config:
  - job_seconds=1800

# Most clusters need these two. `sacctmgr show user $USER` and `sinfo` list yours.
# default-resources:
#   slurm_account: my_project
#   slurm_partition: normal

set-resources:
  simulate_alone:
    slurm_extra: "'--exclusive'"
