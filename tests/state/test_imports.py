import subprocess
import sys

SCRIPT = """
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from bmw_explorer.state.imports import take_turns_to_import

take_turns_to_import()
list(ThreadPoolExecutor(2).map(import_module, ["left", "right"]))
assert sys.modules["left"].thread == sys.modules["right"].thread
"""


def test_two_threads_never_enter_one_import_cycle_together(tmp_path):
    for name, other in (("left", "right"), ("right", "left")):
        text = f"import threading, time\nthread = threading.get_ident()\ntime.sleep(0.5)\nimport {other}\n"
        (tmp_path / f"{name}.py").write_text(text)
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
