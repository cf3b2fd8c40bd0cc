"""qsub, qstat and qdel for one machine. It kills the first job, as a limit on time would.

Its records are in the folder MOCK_QUEUE. Without MOCK_HISTORY it forgets a job that has ended.
"""

import os
import subprocess
import sys
from pathlib import Path

command, *words = sys.argv[1:]
queue = Path(os.environ["MOCK_QUEUE"])

if command == "qsub":
    job = queue / f"{len(list(queue.glob('*.words')))}.server"
    Path(f"{job}.words").write_text(" ".join(words))
    killed = job.name == "0.server"
    script = "(exit 271)" if killed else 'sh "$0"'
    shell = f'{script} >"$1.log" 2>&1; echo {271 if killed else "$?"} >"$1.new"; mv "$1.new" "$1"'
    subprocess.Popen(["sh", "-c", shell, words[-1], job], stdout=subprocess.DEVNULL)
    print(job.name)
elif command == "qstat":
    job, history = queue / words[-1], os.environ.get("MOCK_HISTORY")
    if not (queue / "hiccup").exists():
        (queue / "hiccup").touch()
        sys.exit("qstat: cannot connect to server")
    if "-x" in words and not history:
        sys.exit("qstat: PBS is not configured to maintain job history")
    if not job.exists():
        print("    job_state = R")
    elif "-x" in words:
        print(f"    job_state = F\n    Exit_status = {job.read_text().strip()}")
    else:
        sys.exit(f"qstat: Unknown Job Id {job.name}")
