import ast
import os
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The extras whose packages each folder may import.
EXTRAS = {
    "bmw_engine": [],
    "bmw_explorer": [],
    "bmw_explorer/batch": ["batch"],
    "sample_data": [],
    "docs": ["batch", "test"],
    "tests": ["batch", "test"],
    "benchmarks": ["batch", "test", "benchmark", "resolvi"],
}
# Modules of the benchmarks' rivals, which the tests' environment does not have.
NOT_INSTALLED = {"hotspot": ["hotspotsc"], "magic": ["magic-impute"], "scvi": ["scvi-tools"]}
SHOW = """
from bmw_explorer.bundled import ASSETS, MANUAL, SAMPLE_SECTION, SAMPLE_SHAPES
from bmw_explorer.views.manual import manual_html
assert 'id="walkthrough"' in manual_html() and "data:image/png" in manual_html()
print(SAMPLE_SECTION, SAMPLE_SHAPES, MANUAL, *ASSETS.iterdir(), sep="\\n")
"""


@pytest.mark.slow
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
    assert '"genes": 38' in python("-m", "bmw_explorer", "inspect", files[0], "--json")


def test_each_layer_imports_only_those_below_it():
    def loaded(modules):
        code = f"import sys, {modules}; print(*{{name.split('.')[0] for name in sys.modules}})"
        return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

    files = (ROOT / "bmw_engine").rglob("[!_]*.py")
    engine = ", ".join(".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files)
    assert not loaded(engine) & {"anndata", "panel", "bmw_explorer"}
    assert not loaded("bmw_explorer.api, bmw_explorer.commands.fit") & {"panel", "bokeh", "param"}


def requirements(extras):
    lists = [PROJECT["dependencies"], *(PROJECT["optional-dependencies"][extra] for extra in extras)]
    return [Requirement(line) for lines in lists for line in lines]


def top_level_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_everything_that_is_imported_is_declared():
    providers = NOT_INSTALLED | packages_distributions()
    extras = {path: own for folder, own in EXTRAS.items() for path in (ROOT / folder).rglob("*.py")}
    undeclared, seen = [], set()
    for path, own in extras.items():
        declared = {canonicalize_name(each.name) for each in requirements(own)}
        for module in set(top_level_imports(path)) - sys.stdlib_module_names - set(EXTRAS):
            seen.add(module)
            if not declared.intersection(map(canonicalize_name, providers.get(module, [module]))):
                undeclared.append((path.relative_to(ROOT).as_posix(), module))
    assert {"numpy", "distributed", "playwright"} <= seen
    assert undeclared == []


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_only_intel_macs_are_kept_to_an_old_numba(machine, allowed):
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    binding = [each for each in requirements([]) if not each.marker or each.marker.evaluate(mac)]
    for name, last, next_one in (("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46.0")):
        ranges = [each.specifier for each in binding if each.name == name]
        assert all(last in versions for versions in ranges)
        assert all(next_one in versions for versions in ranges) == allowed
