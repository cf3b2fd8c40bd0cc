"""Do what a page of the manual says, block by block, in the working folder: follow.py PAGE.md

A YAML block is saved under, or added to, the file that the text before it names last.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

page = Path(sys.argv[1]).read_text(encoding="utf-8")
page = re.sub(r"## Install\n.*?(?=\n## )", "", page, flags=re.DOTALL)  # that is done already
blocks = re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL)
assert blocks
named = []
for text, language, code in blocks:
    named += re.findall(r"`(\S+\.yaml)`", text)
    if language == "yaml":
        with Path(named[-1]).open("a", encoding="utf-8") as file:
            file.write(code)
    elif language == "python":
        subprocess.run([sys.executable, "-c", code], check=True)
    elif language == "sh":
        for line in code.splitlines():
            print("$", line, flush=True)
            if line.startswith("cd "):
                os.chdir(line.removeprefix("cd "))
                continue
            done = subprocess.run(line, shell=True, capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stdout + done.stderr)
