"""`make run`, with stand-ins for Python that install nothing."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="It needs make and sh")

PYTHON = """#!/bin/sh
case "$1 $2" in
"--version ") echo "Python {version}" ;;
-c*) exit {too_old} ;;
"-m venv")
    if [ "$3" = --clear ]; then rm -r "$4"; shift; fi
    mkdir -p "$3/bin" && touch "$3/pyvenv.cfg" && cp -n "$0" "$3/bin/python" ;;
"-m pip")
    printf '#!/bin/sh\\nexit {too_old}' > .venv/bin/uv
    printf '#!/bin/sh\\necho serving with {version}' > .venv/bin/bmw-explorer
    chmod +x .venv/bin/* ;;
esac
"""


@pytest.fixture
def run(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "Makefile", tmp_path)
    (tmp_path / "pyproject.toml").touch()
    for name, version, too_old in (("old", "3.9.6", 1), ("new", "3.12.1", 0)):
        (tmp_path / name).write_text(PYTHON.format(version=version, too_old=too_old))
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": os.environ["PATH"]}
    return lambda *words: subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)


def test_an_old_python_is_named_and_leaves_nothing(run, tmp_path):
    done = run("make", "run", "PYTHON=./old")
    assert (done.returncode, (tmp_path / ".venv").exists()) == (2, False)
    assert "3.11 or newer, and ./old gives: Python 3.9.6" in done.stderr


def test_an_environment_of_an_old_python_is_replaced_and_a_good_one_is_kept(run, tmp_path):
    run("./old", "-m", "venv", ".venv")
    run(".venv/bin/python", "-m", "pip")
    assert (tmp_path / ".venv/bin/uv").exists()
    assert "serving with 3.12.1" in run("make", "run", "PYTHON=./new").stdout
    assert run("make", "run", "PYTHON=./old").stdout.split() == [
        ".venv/bin/bmw-explorer",
        *["serving", "with", "3.12.1"],
    ]
