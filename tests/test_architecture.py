"""The layers are stated in pyproject.toml, for import-linter. It sees modules, and this test sees names."""

import ast
from pathlib import Path

import bmw_engine


def engine_names_in(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "bmw_engine":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "bmw_engine":
            yield node.attr


def test_the_explorer_uses_only_the_engines_public_names():
    files = (Path(__file__).parents[1] / "bmw_explorer").rglob("*.py")
    used = {name for path in files for name in engine_names_in(path)}
    assert "fit" in used
    assert used <= set(bmw_engine.__all__)
    assert all(hasattr(bmw_engine, name) for name in bmw_engine.__all__)
