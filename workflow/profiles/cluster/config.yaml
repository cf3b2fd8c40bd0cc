# snakemake --profile workflow/profiles/cluster
# For any other scheduler. The two scripts and qdel are for PBS Pro: change them to yours.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  sh workflow/profiles/cluster/submit.sh {rule} {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: sh workflow/profiles/cluster/status.sh
cluster-generic-cancel-cmd: qdel
max-status-checks-per-second: 2
jobs: 200
retries: 2  # memory and run time double with each
latency-wait: 60
set-scatter:
  job_seconds: 1800  # under `config`, any --config would drop it
