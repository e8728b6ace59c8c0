import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
SHOW = """
from bmw_explorer.bundled import ASSETS, SAMPLE_SECTION, SAMPLE_SHAPES
print(SAMPLE_SECTION, SAMPLE_SHAPES, *ASSETS.iterdir(), sep="\\n")
"""


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *words], cwd=tmp_path, env=environment, text=True)

    files = [Path(line) for line in python("-c", SHOW).splitlines()]
    assert len(files) > 2
    assert all(file.exists() and file.is_relative_to(site) for file in files)
    assert (site / "bmw_explorer" / "exports" / "report.html").exists()
    assert '"genes": 30' in python("-m", "bmw_explorer", "inspect", files[0], "--json")


def test_each_layer_imports_only_those_below_it():
    def loaded(modules):
        code = f"import sys, {modules}; print(*{{name.split('.')[0] for name in sys.modules}})"
        return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

    engine = "bmw_engine.sampler.runs, bmw_engine.prediction.baselines, bmw_engine.summaries"
    assert not loaded(engine) & {"anndata", "panel", "bmw_explorer"}
    assert not loaded("bmw_explorer.api, bmw_explorer.commands.fit") & {"panel", "bokeh", "param"}
