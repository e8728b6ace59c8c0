"""Counts in, as residuals given each cell's size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.network.depth import Counting
from bmw_engine.observation import negative_binomial
from bmw_engine.observation.count_prediction import CountPrediction
from bmw_engine.observation.covariates import Covariates, refuse_identifiers
from bmw_engine.observation.expectation import Expectation
from bmw_engine.observation.filling import missing_amounts
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.prediction.predictor import Predictor
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.strays.losses import even_out_losses
from bmw_engine.strays.separation import Separation, separate

MOST_CELLS_FOR_SPREADS = 50_000
# A cell that barely shows a gene says little of its links, and such cells drown a link among a rare type's
# markers. The power 1 would be the most efficient, but then a type's few markers share its size's error.
EMPHASIS = 0.5


@dataclass(frozen=True, eq=False)
class Tallies:
    """`counts`, (n, q), holds the p modelled genes, and then the unmodelled columns, as they were measured.

    `residuals`, (n, p), are what is fitted: the Pearson residuals with their missing direction put back, less
    their `center` and over their `scale`. They are NaN where a count is missing or may not be learned from.
    With a `separation`, they and the `expectation` are of a plausible draw of the cells' own counts, and the
    `covariates` include the corrected types. They are then also multiplied by (μ / √v)^`EMPHASIS`, and
    divided by `rescale`, (p,).
    """

    counts: np.ndarray
    covariates: Covariates
    separation: Separation | None
    expectation: Expectation
    residuals: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    rescale: np.ndarray
    prominence: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        hidden: Hidden,
        covariates: Covariates,
        domain: SpectralDomain,
        unmodelled: Any = None,
        kinds: Any = None,
        types: Any = None,
    ) -> "Tallies":
        (counts, kinds), genes = _with_the_rest(values, unmodelled, kinds, hidden), values.shape[1]
        seen = hidden.seen(counts)
        checks.varying(counts[:, :genes], seen[:, :genes])
        own, separation = counts, None
        if types is not None:
            separation, own = separate(
                counts, kinds == 0, checked_labels(types, hidden), domain.graph, hidden, domain.monitor
            )
            covariates = covariates.with_labels(separation.types)
        expectation = Expectation.learned(own, seen, covariates, kinds)
        residuals = _whole_residuals(expectation, own, seen, domain)
        if separation is not None:
            loadings = expectation.expected(own, seen).means
            np.sqrt(loadings * seen / (1 + expectation.dispersions * loadings), out=loadings)
            even_out_losses(residuals, loadings, separation.mobilities)
        residuals = residuals[:, :genes]
        seen, numbers = seen[:, :genes], seen[:, :genes].sum(axis=0)
        center = residuals.sum(axis=0, dtype=np.float64) / numbers
        residuals = (residuals - center.astype(np.float32)) * seen
        scale, rescale = _standardise(residuals, numbers), np.ones(genes)
        if separation is not None:
            residuals *= loadings[:, :genes] ** np.float32(EMPHASIS)
            rescale = _standardise(residuals, numbers)
        residuals[~seen] = np.nan
        some = slice(None, None, len(seen) // MOST_CELLS_FOR_SPREADS + 1)
        logged = np.ma.masked_array(np.log1p(counts[some, :genes]), ~seen[some])
        prominence = logged.var(axis=0, dtype=np.float64).filled(0)
        return cls(counts, covariates, separation, expectation, residuals, center, scale, rescale, prominence)

    def counting(self, hidden: Hidden) -> Counting:
        own, genes = self.counts if self.separation is None else self.separation.own, len(self.center)
        means = self.expectation.expected(own, ~np.isnan(hidden.visible(own))).means
        expected, dispersions = np.ascontiguousarray(means[:, :genes]), self.expectation.dispersions[:genes]
        emphasis = np.full(genes, 0 if self.separation is None else EMPHASIS, np.float32)
        scale = self.scale * self.rescale
        return Counting(_read_only(own[:, :genes]), expected, dispersions.copy(), scale, emphasis)

    def posterior(self, predictor: Predictor, monitor: Monitor) -> Posterior:
        """Of the counts as measured."""
        measured = self._measured(predictor.hidden)
        # What a block of genes has in common would make false links, but it helps to predict.
        measured = replace(measured, weights=np.ones_like(measured.weights))
        return CountPrediction(self.counts, measured, self.covariates, self.center, self.scale, predictor)(
            monitor
        )

    def simulated(self, residuals: np.ndarray) -> np.ndarray:
        """Negative binomial own counts about μ that rise and fall with the Gaussian `residuals`."""
        _, means, dispersions, *_ = self.counting(Hidden.of(None, *self.counts.shape))
        shapes = 1 / np.maximum(dispersions, 1e-4)
        return negative_binomial.quantile(means, shapes, ndtr(residuals).clip(1e-7, 1 - 1e-7))

    def _measured(self, hidden: Hidden) -> Expectation:
        if self.separation is None:
            return self.expectation
        return Expectation.learned(
            self.counts, hidden.seen(self.counts), self.covariates, self.expectation.kinds
        )


def _standardise(residuals: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Divides each column by its root mean square over so many `numbers` of cells, and returns that."""
    scale = np.sqrt(np.einsum("ij,ij->j", residuals, residuals, dtype=np.float64) / numbers).clip(1e-6)
    residuals /= scale.astype(np.float32)
    return scale


def _read_only(view: np.ndarray) -> np.ndarray:
    view.flags.writeable = False
    return view


def _whole_residuals(
    expectation: Expectation, counts: np.ndarray, seen: np.ndarray, domain: SpectralDomain
) -> np.ndarray:
    """(n, q) with zeros where they are not `seen`, and the direction of each kind's size put back."""
    means, residuals, _ = expectation.expected(counts, seen)
    residuals[~seen] = 0
    kinds = [slice(None) if row.all() else np.flatnonzero(row) for row in expectation.members if row.any()]
    directions = [expectation.directions(means, seen, columns) for columns in kinds]
    del means
    for stream, (columns, along) in enumerate(zip(kinds, directions, strict=True)):
        weights = expectation.weights[columns]
        part = residuals[:, columns]
        part *= np.sqrt(weights)
        # Clipping leaves a little along the direction.
        part -= along * np.einsum("ij,ij->i", along, part)[:, None]
        along *= missing_amounts(domain, part, along, weights, stream)[:, None]
        part += along
        part /= np.sqrt(weights)
        residuals[:, columns] = part
    return residuals


def checked_labels(types: Any, hidden: Hidden) -> pd.Categorical:
    if np.shape(types) != hidden.cells.shape:
        raise BMWError(
            f"The types have shape {np.shape(types)}. Give a label for each of the {len(hidden.cells):,} "
            "nodes. A table of amounts goes among the covariates."
        )
    labels = pd.Categorical(types).remove_unused_categories()
    if not (labels.codes[hidden.fitted_cells] >= 0).any():
        raise BMWError("No fitted node has a type. Give labels for at least some.")
    refuse_identifiers(labels.codes[labels.codes >= 0], "types")
    return labels


def _with_the_rest(
    values: np.ndarray, unmodelled: Any, kinds: Any, hidden: Hidden
) -> tuple[np.ndarray, np.ndarray]:
    """All columns that hold a count, and their kinds as numbers: 0 for the kind with most columns."""
    negative = np.flatnonzero((values < 0).any(axis=0))
    if len(negative):
        raise BMWError(f"Columns with negative values, which are not counts: {checks.some(negative)}.")
    rest = (
        np.zeros((len(values), 0))
        if unmodelled is None
        else checks.numbers(unmodelled, "The unmodelled totals")
    )
    if rest.ndim not in (1, 2) or len(rest) != len(values) or (rest < 0).any() or np.isinf(rest).any():
        raise BMWError(f"`unmodelled` must hold a count, or NaN, for each of the {len(values):,} nodes.")
    rest = rest.reshape(len(values), -1) if rest.size else np.zeros((len(values), 0))
    kept = np.append(np.ones(values.shape[1], bool), (rest[hidden.fitted_cells] > 0).any(axis=0))
    kinds = np.zeros(len(kept)) if kinds is None else np.asarray(kinds)
    if kinds.shape != kept.shape:
        raise BMWError(f"Give a kind for each of the {len(kept):,} columns, the unmodelled ones last.")
    codes = pd.factorize(kinds[kept], use_na_sentinel=False)[0]
    counts = np.empty((len(values), kept.sum()), np.float32)
    counts[:, : values.shape[1]], counts[:, values.shape[1] :] = values, rest[:, kept[values.shape[1] :]]
    return counts, np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
