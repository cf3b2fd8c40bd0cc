#!/bin/sh
# submit.sh RULE CORES MEGABYTES MINUTES SCRIPT: queues the script, and prints the job's number.
set -eu
place=free
if [ "$1" = simulate_alone ]; then
    place=excl # other jobs on the node would disturb its times
fi
exec qsub -V -j oe -N mlkmc -l "select=1:ncpus=$2:mem=$3mb" -l "place=$place" \
    -l "walltime=$(($4 * 60))" "$5"
