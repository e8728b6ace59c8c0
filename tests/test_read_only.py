"""An installation that cannot be written in, for a user whose home cannot either."""

import os
import subprocess
import sys

import pytest

# Permissions would not stop root, so the test refuses the writes itself.
READ_ONLY = """
import os, sys

def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    allowed = os.environ["TMPDIR"], os.devnull
    if (writes or event == "os.mkdir") and not str(arguments[0]).startswith(allowed):
        raise PermissionError(arguments[0])

sys.addaudithook(refuse)
from bmw_explorer.presentation import raster
if sys.argv[1] == "without":
    raster.provide_numba_cache = lambda: None
raster.prepare_averaging()
import scanpy
"""


@pytest.mark.slow
@pytest.mark.parametrize("way", ["with", "without"])
def test_datashader_and_scanpy_load_only_with_the_temporary_cache(tmp_path, way):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    words = [sys.executable, "-B", "-c", READ_ONLY, way]
    done = subprocess.run(words, env={**environment, "TMPDIR": str(tmp_path)}, capture_output=True, text=True)
    assert "no locator available" in done.stderr if way == "without" else done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("bmw-numba-*"))
