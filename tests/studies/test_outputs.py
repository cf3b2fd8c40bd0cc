"""No file of a user's is lost, and a write that fails says why."""

import errno
import os
import resource
import signal
import subprocess
import sys

import matplotlib.figure
import numpy as np
import pytest
import xarray as xr
from support import cli

from mlkmc.formats.netcdf import atomic_netcdf

STUDY = "experiment: trajectories\nmodel: {shape: [4, 4]}\ntimes: [0, 1]\nsnapshots: true\n"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY)
    return tmp_path / "s.yaml"


def test_run_replaces_only_a_result(study, capsys):
    theirs = study.with_suffix(".nc")
    xr.Dataset({"a": 1}).to_netcdf(theirs)
    for output in (theirs, study, study.parent, os.devnull):
        assert cli("run", study, "-o", output) == 2
    assert cli("run", study) == 2
    assert "--force" in capsys.readouterr().err
    assert xr.load_dataset(theirs).a == 1
    assert sorted(study.parent.iterdir()) == [theirs, study]  # refused before any work
    assert cli("run", study, "--force") == cli("run", study) == 0


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg", ".jpg", ".gif", ".md", ".tex", ".csv"])
def test_plot_replaces_only_its_own_files(study, suffix):
    assert cli("run", study) == 0
    command = "plot", study.with_suffix(".nc"), "-o", (output := study.with_suffix(suffix))
    assert cli(*command) == cli(*command) == 0
    if suffix in (".png", ".pdf", ".svg", ".jpg"):
        matplotlib.figure.Figure().savefig(output)
    else:
        output.write_bytes(b"notes\n" * 400 + output.read_bytes())
    theirs = output.read_bytes()
    assert cli(*command) == 2
    assert output.read_bytes() == theirs


def test_a_file_that_outgrows_its_limit_is_named_with_that_cause(study):
    def limited():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    assert cli("run", study) == 0
    command = [sys.executable, "-m", "mlkmc", "run", study]
    done = subprocess.run(command, preexec_fn=limited, capture_output=True, text=True)
    assert done.stderr.strip() == f"mlkmc: {study.with_suffix('.nc')}: File too large"
    assert xr.load_dataset(study.with_suffix(".nc")).state.size == 32


def test_a_lock_that_fails_is_named(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.raises(OSError, match=r"No locks.*HDF5_USE"), atomic_netcdf(tmp_path / "a.nc"):
        raise RuntimeError("NetCDF: HDF error")


def test_locking_is_off_before_hdf5_loads():
    code = (
        "import os, sys\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'netCDF4'"
        " and print(os.environ.get('HDF5_USE_FILE_LOCKING')))\n"
        "import mlkmc.studies.join"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("HDF5")}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"FALSE\n"


def test_a_damaged_piece_is_set_aside_and_simulated_again(study, capsys):
    assert cli("run", study) == 0
    before = xr.load_dataset(study.with_suffix(".nc"))
    (piece,) = study.parent.glob(".*.pieces/*/*.nc")
    piece.write_bytes(piece.read_bytes()[:900])
    assert cli("run", study) == 1
    assert "is damaged" in capsys.readouterr().err
    assert cli("run", study) == 0
    xr.testing.assert_equal(xr.load_dataset(study.with_suffix(".nc")), before)


def test_a_start_that_some_points_lack_is_missing_there(study):
    study.write_text(STUDY + f"sweep: {{initial: [0.5, {np.eye(4, dtype=int).tolist()}]}}")
    assert cli("run", study) == 0
    starts = xr.load_dataset(study.with_suffix(".nc")).initial_state
    assert starts[0].isnull().all()
    np.testing.assert_array_equal(starts[1], np.eye(4))


@pytest.mark.parametrize("suffix", ["md", "csv", "tex"])
def test_a_summary_by_rows_is_known_as_ours(suffix, tmp_path):
    study = tmp_path / "s.yaml"
    study.write_text("{experiment: sensitivities, model: {shape: 4}, burn_in: 1, t_max: 9}")
    assert cli("run", study) == 0
    for _ in range(2):
        assert cli("plot", tmp_path / "s.nc", "-o", tmp_path / f"s.{suffix}") == 0
