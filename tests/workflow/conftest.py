import pytest

from mlkmc.cli import main


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "my project"
    assert main(["init", str(folder)]) == 0
    return folder
