import pytest

from bmw_explorer.cli import main
from bmw_explorer.results.result import read_result
from tests.exports.fitted import awkward_fit


@pytest.fixture(scope="session")
def result_file(made_once):
    return made_once("awkward", awkward_fit) / "result.h5ad"


@pytest.fixture(scope="session")
def result(result_file):
    return read_result(result_file)


@pytest.fixture(scope="session")
def exported(result_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    assert main(["export", str(result_file), "--out", str(folder), "--format", "svg", "--dpi", "60"]) == 0
    return folder
