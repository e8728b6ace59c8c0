import os
from pathlib import Path

import pytest
from filelock import FileLock

TESTS = Path(__file__).parent
# Importing it, to look for doctests, would do all its loading.
collect_ignore = ["preloaded.py"]
# What starts a browser, a cluster or a kernel, or fits the whole sample. Any other test can be marked `slow`
# where it stands.
SLOW = [
    TESTS / place
    for place in (
        *("browser", "notebook", "batch/test_running.py"),
        *("state/test_store.py", "exports/test_export_command.py", "exports/test_links.py"),
    )
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()) or any(map(item.path.is_relative_to, SLOW)):
            item.add_marker(pytest.mark.slow)
    # The workers take files in this order. With the long ones first, neither is left waiting for the other.
    items.sort(key=lambda item: not any(map(item.path.is_relative_to, SLOW)))


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` is a folder that `make(folder)` has filled, once for all workers of the run.

    Do not change what is in it.
    """
    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def made(name, make):
        folder, done = common / f"once-{name}", common / f"once-{name}.done"
        with FileLock(common / f"once-{name}.lock"):
            if not done.exists():
                folder.mkdir(exist_ok=True)
                make(folder)
                done.touch()
        return folder

    return made


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data, with `sections` and `formats` inside."""
    folder = os.environ.get("BMW_TEST_DATA")
    if not folder:
        pytest.skip("BMW_TEST_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def sample_result_file(made_once):
    """The result file of the whole sample, with its own shapes and hold-out. Do not change it."""

    def make(folder):
        _fit_sample(sweeps=100).write(folder / "sample_result.h5ad")

    return made_once("sample", make) / "sample_result.h5ad"


@pytest.fixture(scope="session")
def small_result():
    """A fit of part of the sample, with a barrier, a hold-out and the sampler. Do not change it."""
    return _fit_sample(genes=12, sweeps=60)


def _fit_sample(**options):
    from bmw_explorer.analysis.fitting import fit_section
    from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
    from bmw_explorer.readers import read_section
    from bmw_explorer.readers.shapes.files import read_shapes
    from bmw_explorer.settings import Settings

    section = read_section(SAMPLE_SECTION)
    settings = Settings(hold_out=section.suggested_hold_out, **options)
    return fit_section(section, read_shapes(SAMPLE_SHAPES), settings)
