#!/bin/sh
# status.sh JOB: prints running, success or failed.
# -x shows a job that has ended, but is refused where the server keeps no history.
if report=$(qstat -x -f "$1" 2>&1) || report=$(qstat -f "$1" 2>&1); then
    case $report in
    *"job_state = "[FC]*)
        if echo "$report" | grep -qi 'exit_status = 0$'; then echo success; else echo failed; fi
        ;;
    *) echo running ;;
    esac
else
    case $report in
    # It has ended, and how is not known. Snakemake retries it if its files are missing.
    *"Unknown Job"* | *"has finished"*) echo success ;;
    # The server did not answer, which says nothing about the job.
    *) echo running ;;
    esac
fi
