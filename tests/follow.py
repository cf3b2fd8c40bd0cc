"""Do what a page of the manual says, block by block, in the working folder: follow.py PAGE.md

A YAML block is saved under, or added to, the file that the text just before it names last.
"""

import os
import re
import subprocess
import sys
from pathlib import Path


def in_a_shell(line):
    print("$", line, flush=True)
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr


def follow(page, command=in_a_shell, fragment=None):
    """`fragment` takes any YAML for which no file is named. Returns how many blocks there were."""
    text = Path(page).read_text(encoding="utf-8")
    text = re.sub(r"## Install\n.*?(?=\n## )", "", text, flags=re.DOTALL)  # that is done already
    blocks, names = re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL), {}
    for before, language, code in blocks:
        named = re.findall(r"`((?:config/)?\w+\.yaml)`", before)
        if language == "yaml" and named:
            with Path(named[-1]).open("a", encoding="utf-8") as file:
                file.write(code)
        elif language == "yaml":
            fragment(code)
        elif language == "python":
            exec(code, names)
        else:
            assert language == "sh", language
            for line in code.splitlines():
                os.chdir(line.removeprefix("cd ")) if line.startswith("cd ") else command(line)
    return len(blocks)


if __name__ == "__main__":
    assert follow(sys.argv[1])
