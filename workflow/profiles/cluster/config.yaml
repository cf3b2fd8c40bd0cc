# snakemake --profile workflow/profiles/cluster
# For any other scheduler. The commands below are for PBS Pro: change them to yours.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -j oe -N mlkmc
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb
  -l walltime=00:{resources.runtime}:00
cluster-generic-cancel-cmd: qdel
jobs: 200
retries: 2  # memory and run time double with each
latency-wait: 60
config:
  - job_seconds=1800
