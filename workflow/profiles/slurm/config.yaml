# snakemake --profile workflow/profiles/slurm
__use_yte__: true
__definitions__:
  - from mlkmc.workflow import slurm_status_command

executor: slurm
jobs: 200
retries: 2  # memory and run time double with each
latency-wait: 60
slurm-status-command: ?slurm_status_command()  # sacct, or squeue where there is no accounting
set-scatter:
  job_seconds: 1800  # under `config`, any --config would drop it

# Most clusters need these two. `sacctmgr show user $USER` and `sinfo` list yours.
# default-resources:
#   slurm_account: my_project
#   slurm_partition: normal
