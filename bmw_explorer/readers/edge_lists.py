"""Candidate edges from a table."""

from pathlib import Path

import pandas as pd


def read_edges(path: str | Path) -> tuple[tuple[str, str], ...]:
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return tuple(zip(table["parent"], table["child"], strict=True))
