"""The cache of compiled code only ever saves time."""

import os
import shutil
import subprocess
import sys

import pytest

from mlkmc import files
from mlkmc.samplers.parts import jit


def double(number):
    return 2 * number


def compiled_afresh():
    return jit.EntryPoint(double, "double").compiled_for(1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_file_is_written_again(folder, suffix, kept):
    compiled_afresh()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert compiled_afresh()(21) == 42
    assert file.stat().st_size > 100


def test_a_folder_that_cannot_be_made(folder):
    (folder / "double").write_text("a file in the way")
    assert compiled_afresh()(21) == 42


def test_a_full_disk(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert compiled_afresh()(21) == 42


def test_an_edit_to_a_constant_outside_the_samplers_is_not_answered_from_the_cache(tmp_path):
    package = shutil.copytree(files.PACKAGE, tmp_path / "mlkmc")
    (package / "samplers" / "probe.py").write_text(
        "from mlkmc.limits import PROBE\n\n\ndef probe(number):\n    return number * PROBE\n"
    )
    code = (
        "from mlkmc.samplers.parts.jit import EntryPoint; from mlkmc.samplers.probe import probe;"
        "print(EntryPoint(probe, 'probe').compiled_for(1)(1))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (3, 77):
        with (package / "limits.py").open("a") as file:
            file.write(f"PROBE = {value}\n")
        said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
        assert int(said) == value
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 2
