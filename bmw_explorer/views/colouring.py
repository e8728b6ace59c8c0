"""A section's own values as map layers, before any fit."""

from html import escape

import numpy as np
import pandas as pd

from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.presentation.colours import category_colours
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.section import Section
from bmw_explorer.views.parts import line

MOST_LABELS = 256


def gene_layer(section: Section, gene: str, transform: str) -> Layer:
    values, label = shown_values(section, gene, transform)
    return Layer(gene, values, label)


def is_labelled(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column)


def labels_of(column: pd.Series) -> pd.Categorical:
    return pd.Categorical(column).remove_unused_categories()


def annotation_layer(section: Section, name: str) -> Layer:
    column = section.annotations[name]
    if not is_labelled(column):
        return Layer(name, column.to_numpy(dtype=float, na_value=np.nan), name, kind="quantity")
    labels = labels_of(column)
    names = [str(label) for label in labels.categories[:MOST_LABELS]] or ["No labels"]
    if len(labels.categories) > MOST_LABELS:
        names.append(f"{len(labels.categories) - MOST_LABELS:,} other labels")
    codes = np.where(labels.codes < 0, np.nan, np.minimum(labels.codes.astype(int), MOST_LABELS))
    return Layer(name, codes, categories=tuple(names))


def legend(layer: Layer) -> str:
    """Each label with its colour and its number of cells, and what grey means if any cell is grey."""
    missing = np.isnan(layer.values)
    note = line(f"Grey: no value ({int(missing.sum()):,} cells).", "hint") if missing.any() else ""
    if not layer.categories:
        return note
    counts = np.bincount(layer.values[~missing].astype(int), minlength=len(layer.categories))
    rows = (
        f'<div><i style="background: {colour}"></i>'
        f'<span>{escape(label)} <span class="hint">{count:,}</span></span></div>'
        for label, colour, count in zip(layer.categories, category_colours(len(counts)), counts, strict=True)
    )
    return f'<div class="legend">{"".join(rows)}</div>{note}'
