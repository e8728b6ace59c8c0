import os
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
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


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data, with `sections` and `formats` inside."""
    folder = os.environ.get("BMW_TEST_DATA")
    if not folder:
        pytest.skip("BMW_TEST_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def small_result():
    """A fit of part of the sample, with a barrier, a hold-out and the sampler. Do not change it."""
    from bmw_explorer.analysis.fitting import fit_section
    from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
    from bmw_explorer.readers import read_section
    from bmw_explorer.readers.shapes.files import read_shapes
    from bmw_explorer.settings import Settings

    section = read_section(SAMPLE_SECTION)
    settings = Settings(genes=12, hold_out=section.suggested_hold_out, sweeps=60)
    return fit_section(section, read_shapes(SAMPLE_SHAPES), settings)
