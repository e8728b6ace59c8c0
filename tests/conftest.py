import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data, with `sections` and `formats` inside."""
    folder = os.environ.get("BMW_TEST_DATA")
    if not folder:
        pytest.skip("BMW_TEST_DATA does not name the folder of real data")
    return Path(folder)
