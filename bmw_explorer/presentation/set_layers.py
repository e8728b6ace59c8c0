"""Maps of several genes at once."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.section import Section


def measured_layers(section: Section, genes: Sequence[str], transform: str) -> Iterator[Layer]:
    """One at a time, since a long list of genes in a large section would not fit in memory."""
    for gene in genes:
        yield Layer(gene, *shown_values(section, gene, transform))


def score_layer(title: str, layers: Iterable[Layer]) -> Layer:
    """Each cell's mean over the layers of (value − mean) / sd. A missing value is passed over.

    >>> score_layer("", [Layer("", np.array([0.0, 2.0])), Layer("", np.array([5.0, 105.0]))]).values.tolist()
    [-1.0, 1.0]
    """
    total, seen, predicted = np.zeros(1), np.zeros(1), np.zeros(1, bool)
    for layer in layers:
        known = ~np.isnan(layer.values)
        values = layer.values[known].astype(float)
        scaled = np.zeros(len(known))
        if values.size and values.std() > 0:
            scaled[known] = (values - values.mean()) / values.std()
        total, seen = total + scaled, seen + known
        if layer.predicted is not None:
            predicted = predicted | layer.predicted
    score = total / np.where(seen > 0, seen, np.nan)
    marks = predicted if predicted.any() else None
    return Layer(title, score.astype(np.float32), "Mean standard score", kind="quantity", predicted=marks)
