"""A section's own values as map layers, before any fit."""

import numpy as np
import pandas as pd

from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.section import Section

# More than any taxonomy has in one section. A column with more names single cells.
MOST_LABELS = 1500
MOST_NUMBERED_TYPES = 100


def gene_layer(section: Section, gene: str, transform: str) -> Layer:
    values, label = shown_values(section, gene, transform)
    return Layer(gene, values, label)


def is_labelled(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column)


def could_be_types(column: pd.Series) -> bool:
    """Labels, or a few whole numbers, as clusters often are."""
    if is_labelled(column):
        return True
    found = column.dropna().unique().astype(float)
    return len(found) <= MOST_NUMBERED_TYPES and bool((found % 1 == 0).all())


def labels_of(column: pd.Series) -> pd.Categorical:
    return pd.Categorical(column).remove_unused_categories()


def annotation_layer(column: pd.Series) -> Layer:
    name = str(column.name)
    if not is_labelled(column):
        return Layer(name, column.to_numpy(dtype=float, na_value=np.nan), name, kind="quantity")
    labels = labels_of(column)
    names = [str(label) for label in labels.categories[:MOST_LABELS]] or ["No labels"]
    if len(labels.categories) > MOST_LABELS:
        names.append(f"{len(labels.categories) - MOST_LABELS:,} other labels")
    codes = np.where(labels.codes < 0, np.nan, np.minimum(labels.codes.astype(int), MOST_LABELS))
    return Layer(name, codes, categories=tuple(names))
