"""Modules that live in a few cells, as the markers of a type without a label do.

Such cells gain all of the module's genes at once, which links the genes whatever the given types are.
"""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

FEWEST_CELLS, GREATEST_SHARE = 10, 0.05
# A cell stands out if the module takes this many times its share of the other cells' counts, beyond chance.
LEAST_FOLD, CHANCE = 8, 1e-4
# With less, some type's cells have about as much of the module, so the labels know it already.
LEAST_FOLD_OVER_TYPES = 2.5
# The least share of what the genes have in common, given the types, that those cells must make.
LEAST_EXPLAINED = 0.6
ROUNDS = 3
COLUMNS = {"module": int, "cells": int, "share": float, "host": int}


def missing_types(numbers: np.ndarray, counts: np.ndarray, types: np.ndarray) -> pd.DataFrame:
    """For the modules `numbers`, (p,), of whole (n, p) `counts`, in cells whose `types`, (n,), count from 0.

    A row has the `module`, how many `cells` stand out for it, their `share` of all, and their commonest type.
    """
    sizes, rows = counts.sum(axis=1, dtype=float), []
    for module in range(1, numbers.max(initial=0) + 1):
        own = counts[:, numbers == module].astype(float)
        high = standing_out(own, sizes)
        if FEWEST_CELLS <= high.sum() <= GREATEST_SHARE * len(high) and _unlabelled(own, sizes, types, high):
            rows.append((module, high.sum(), high.mean(), np.bincount(types[high]).argmax()))
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def standing_out(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(n,) the cells that are rich in a module's (n, k) `counts`, and not through one gene alone."""
    totals = counts.sum(axis=1)
    but_highest, high = totals - counts.max(axis=1), np.zeros(len(counts), bool)
    for _ in range(ROUNDS):
        expected = sizes * totals[~high].sum() / max(sizes[~high].sum(), 1)
        high = (totals >= LEAST_FOLD * expected) & (but_highest >= np.maximum(expected, 1))
        high[high] = pdtrc(np.floor(totals[high]) - 1, expected[high]) < CHANCE
    return high


def _unlabelled(counts: np.ndarray, sizes: np.ndarray, types: np.ndarray, high: np.ndarray) -> bool:
    """Whether no type accounts for the `high` cells, and they make most of the genes' residual products."""
    profiles = np.column_stack([np.bincount(types, gene) for gene in counts.T])
    profiles = profiles / np.bincount(types, sizes).clip(1e-9)[:, None]
    if counts[high].sum() / sizes[high].sum() < LEAST_FOLD_OVER_TYPES * profiles.sum(axis=1).max():
        return False
    residuals = (counts - sizes[:, None] * profiles[types]) / np.sqrt(sizes.clip(1))[:, None]
    residuals /= residuals.std(axis=0).clip(1e-12)
    products = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    return bool(products[high].sum() >= LEAST_EXPLAINED * products.sum() > 0)
