"""From a section's values to the values analysed, without letting a held-out value into any other."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.section import KINDS, Section
from bmw_explorer.settings import VALUE_LABELS

# With less than this share of the counts left to measure it, a cell's size is mostly noise.
LEAST_LIBRARY_SHARE = 0.2
_shown: WeakKeyDictionary[Section, dict[str, "Transform"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Transform:
    """`name` is one of `VALUE_LABELS`. `factors`, (n,), multiply each cell's values when it normalises."""

    name: str
    factors: np.ndarray | None = None
    note: str = ""

    def __call__(self, values: Any, cells: Any = slice(None)) -> Any:
        """Transform the rows `cells` of some float32 columns, dense or CSC, in place."""
        data = values.data if sparse.issparse(values) else values
        if self.factors is not None:
            factors = self.factors[cells]
            data *= factors[values.indices] if sparse.issparse(values) else factors[:, None]
        if self.name != "none":
            np.log1p(np.maximum(data, 0, out=data), out=data)
        return values

    def among(self, cells: np.ndarray) -> "Transform":
        return self if self.factors is None else replace(self, factors=self.factors[cells])


def kind_of(section: Section, training: np.ndarray) -> str:
    """One of `KINDS`, judged from the `training` cells, (n,), unless it was stated."""
    rows = np.flatnonzero(training)
    return section.kind or detect_kind(section.values[rows[:: max(len(rows) // 2000, 1)]])


def choose_transform(section: Section, asked: str, training: np.ndarray, held_out: np.ndarray) -> Transform:
    """Decide from the `training` cells, (n,), alone. The `held_out` genes stay out of each cell's size."""
    if asked == "none":
        return Transform("none")
    kind = kind_of(section, training)
    if asked == "auto" and kind != "counts":
        advice = " If a few values dwarf the rest, choose log1p." if kind == "linear" else ""
        return Transform(
            "none", note=f"The values look {KINDS[kind]}, so they were left as they are.{advice}"
        )
    if kind == "scaled":
        raise BMWError(
            f"The values include negative ones, so {asked} cannot apply. Choose the transform none."
        )
    if kind == "logged" and section.kind == "logged":
        raise BMWError(
            f"The values are already logged, so {asked} would log them twice. Choose auto or none."
        )
    warning = "The values look logged already, and were logged again as asked." if kind == "logged" else ""
    if asked == "log1p":
        return Transform("log1p", note=warning)
    sizes, share = _library_sizes(section.values, training, held_out)
    if asked == "auto" and (share < LEAST_LIBRARY_SHARE or len(section.genes) < 3):
        reason = "too few genes that are not held out remain to measure a cell's size"
        return Transform(
            "log1p", note=f"The values are counts. They were logged but not normalised: {reason}."
        )
    if share == 0:
        raise BMWError(
            "Every gene with counts is held out, so normalising would leak the hidden values. "
            "Choose the transform log1p, or hold out fewer genes."
        )
    target = np.median(sizes[training & (sizes > 0)])
    factors = np.divide(target, sizes, out=np.ones(len(sizes)), where=sizes > 0).astype(np.float32)
    note = f"Each cell was normalised to a total of {target:g}"
    if len(held_out):
        note += " without the held-out genes"
    return Transform("normalize-log1p", factors, f"{note}, then logged (normalize-log1p). {warning}".strip())


def shown_values(section: Section, gene: str, transform: str) -> tuple[np.ndarray, str]:
    """One gene's (n,) values as a fit without a hold-out would analyse them, and a label for their scale."""
    known = _shown.setdefault(section, {})
    if transform not in known:
        known[transform] = choose_transform(
            section, transform, np.ones(len(section.xy), bool), np.zeros(0, int)
        )
    return known[transform](section.columns([gene]))[:, 0], VALUE_LABELS[known[transform].name]


def kinds_of(section: Section) -> np.ndarray:
    """(p,) each gene's kind of feature, as a number from zero."""
    kinds = section.feature_kinds
    return np.zeros(len(section.genes), int) if kinds is None else pd.factorize(kinds)[0]


def totals_of(section: Section, genes: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(n, len(`kinds`)) each cell's total over those of `genes`, by position, that are of each kind."""
    values, totals, own = section.values, np.zeros((len(section.xy), len(kinds))), kinds_of(section)[genes]
    steps = 1 if sparse.issparse(values) else len(genes) * len(totals) // 8_000_000 + 1
    for column, kind in enumerate(kinds):
        for some in np.array_split(np.sort(genes[own == kind]), steps):
            block = values[:, some]
            np.nan_to_num(block.data if sparse.issparse(block) else block, copy=False)
            totals[:, column] += np.asarray(block.sum(axis=1, dtype=np.float64)).ravel()
    return totals


def cell_sizes(section: Section, training: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """(n,) each cell's total without the `held_out` genes, and half a count where that is nothing."""
    sizes = _library_sizes(section.values, training, held_out)[0]
    return np.where(sizes > 0, sizes, 0.5)


def _library_sizes(values: Any, training: np.ndarray, held_out: np.ndarray) -> tuple[np.ndarray, float]:
    """Each cell's total over the genes not held out, and their share of the training cells' counts.

    A cell with missing values has its total scaled up by the usual share of the genes that it lacks.
    """
    counted = np.ones(values.shape[1], np.float32)
    counted[held_out] = 0
    step = len(training) if sparse.issparse(values) else 2_000_000 // values.shape[1] + 1
    pieces = [slice(start, start + step) for start in range(0, len(training), step)]
    sizes, totals, gaps = np.zeros(len(training)), np.zeros(len(counted)), []
    for rows in pieces:
        block = values[rows].astype(np.float64)
        data = block.data if sparse.issparse(block) else block
        missing = np.isnan(data)
        if missing.any():
            pattern = (
                type(block)((missing, block.indices, block.indptr), block.shape)
                if sparse.issparse(block)
                else missing
            )
            gaps.append((rows, pattern))
            data[missing] = 0
        sizes[rows] = block @ counted
        totals += block.T @ training[rows]
    usual = totals * counted
    for rows, pattern in gaps:
        sizes[rows] /= np.maximum(1 - pattern @ usual / max(usual.sum(), 1e-300), 0.01)
    return sizes, float(usual.sum() / totals.sum()) if totals.sum() > 0 else 0.0
