"""A project that an earlier release's `mlkmc init` made keeps running."""

import tarfile

import pytest
import xarray as xr
from projects import NAME, configure, run_alone, snakemake
from support import ROOT

RELEASED = ROOT / "tests" / "released"


@pytest.mark.parametrize("line", (RELEASED / "imports_0.1.0.txt").read_text().splitlines())
def test_each_name_that_it_imports(line):
    module, name = line.split()
    assert getattr(__import__(module, fromlist=[name]), name) is not None


def test_its_own_rules_and_scripts(tmp_path):
    with tarfile.open(RELEASED / "project_0.1.0.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    configure(tmp_path)
    snakemake(tmp_path)
    for name in ("fig1_scheme.png", f"studies/{NAME}.png", f"studies/{NAME}.md"):
        assert (tmp_path / "figures" / name).stat().st_size > 100
    ours = xr.load_dataset(tmp_path / "results" / f"{NAME}.nc").exit_time
    xr.testing.assert_equal(ours, run_alone(tmp_path))
