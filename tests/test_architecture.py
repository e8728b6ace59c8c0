"""Imports point one way, as the README describes."""

import ast
from pathlib import Path

import pytest

import bmw_engine

ROOT = Path(__file__).parents[1]
PAGE = ("panel", "panel_material_ui", "bokeh", "holoviews")
ABOVE_FIGURES = (*PAGE, "bmw_explorer.state", "bmw_explorer.views", "bmw_explorer.commands")
ABOVE_RESULTS = (*ABOVE_FIGURES, "bmw_explorer.presentation", "bmw_explorer.exports", "bmw_explorer.batch")
FORBIDDEN = {
    "bmw_engine": (*PAGE, "bmw_explorer", "anndata", "scanpy"),
    "bmw_explorer/readers": (*ABOVE_RESULTS, "bmw_explorer.analysis", "bmw_explorer.results"),
    "bmw_explorer/results": (*ABOVE_RESULTS, "bmw_explorer.analysis"),
    "bmw_explorer/analysis": ABOVE_RESULTS,
    "bmw_explorer/presentation": (*ABOVE_FIGURES, "bmw_explorer.exports"),
    "bmw_explorer/exports": ABOVE_FIGURES,
    "bmw_explorer/batch": ABOVE_FIGURES,
    "bmw_explorer/state": (*PAGE, "bmw_explorer.views", "bmw_explorer.commands"),
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (f"{package}{alias.name}." for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_folder_imports_from_one_above_it(folder):
    imports = [(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imported_by(path)]
    assert imports
    assert [each for each in imports if each[1].startswith(tuple(f"{n}." for n in FORBIDDEN[folder]))] == []


def test_the_explorer_uses_only_the_engines_public_names():
    used = set()
    for path in (ROOT / "bmw_explorer").rglob("*.py"):
        used |= {name for name in imported_by(path) if name.startswith("bmw_engine.")}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "bmw_engine":
                used.add(f"bmw_engine.{node.attr}.")
    assert "bmw_engine.fit." in used
    assert used <= {"bmw_engine.", *(f"bmw_engine.{name}." for name in bmw_engine.__all__)}
    assert all(hasattr(bmw_engine, name) for name in bmw_engine.__all__)
