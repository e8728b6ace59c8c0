"""Maps of further columns from known ones, without another fit.

A column is regressed on the known columns and on their neighbours' means, with the shrinkage that generalised
cross-validation prefers. What is left is smoothed by a process of its own. That suits a noisy column, but
passes the known columns' noise on to a smooth one, so the other order is tried too, and the two are blended.
Each column is treated by itself, so its map does not depend on which others are asked for.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bmw_engine import checks
from bmw_engine.domain import Domain
from bmw_engine.errors import BMWError
from bmw_engine.monitor import Monitor
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.expectation import CLIP
from bmw_engine.observation.log_regression import LogRegression
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.observation.rates import Curve, curve_inputs
from bmw_engine.observation.sizes import size_errors
from bmw_engine.screen import RIDGE, gram
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.own_spectrum import likeliest_spectra
from bmw_engine.threads import blocks, in_parallel, run_all, serial_blas

# A component with the eigenvalue d keeps d^γ / (d^γ + t^γ) of its coefficient, for these γ and t.
STEEPNESS, THRESHOLDS = (1.0, 1.5, 2.0), np.geomspace(1e-3, 1e3, 25)
FILLING_ROUNDS = 4
ROWS_AT_ONCE = 4096


class _LeftOut(NamedTuple):
    """Each value's prediction from all the others and its precision, (n, m), and what came of making them."""

    predictions: np.ndarray
    precisions: np.ndarray
    nuggets: np.ndarray
    leverage: np.ndarray
    partners: np.ndarray


class Mapper:
    """Maps columns from the (n, p) `known` ones, which have NaN wherever they may not be used.

    With `sizes`, (n,), the further columns are counts in nodes of those sizes. Set `totals` if the sizes
    are total counts that include the further columns', and the known ones are log(1 + a share of that total).
    Only the nodes where `training` is true are learned from. Making a mapper takes longer than using it.
    """

    @serial_blas()
    def __init__(
        self,
        domain: Domain,
        known: Any,
        *,
        sizes: Any = None,
        covariates: Any = None,
        training: np.ndarray | None = None,
        seed: int = 0,
        totals: bool = False,
    ) -> None:
        known = checks.values(known, domain.size)
        self._spectral, self._known = SpectralDomain(domain, seed=seed), known.shape[1]
        everywhere = np.ones(domain.size, bool)
        training = everywhere if training is None else checks.mask("training", training, domain.size)
        self._sizes = None if sizes is None else checks.numbers(sizes, "The sizes", np.float32)
        if self._sizes is not None and (self._sizes.shape != (domain.size,) or not (self._sizes > 0).all()):
            raise BMWError(f"Give a positive size for each of the {domain.size:,} nodes.")
        neighbours = sparse.csr_array(sparse.eye_array(domain.size) - domain.laplacian, dtype=np.float32)
        # Beside a node that may not be learned from, the neighbours' means hold its values.
        inner = training & (neighbours @ ~training == 0)
        self._training = inner if inner.sum() > training.sum() / 4 else training

        design = Covariates.of(covariates, domain.size).design
        sizes = self._sizes
        if sizes is not None and totals:
            errors = size_errors(sizes)
            known, sizes = np.log1p(np.expm1(known.clip(0)) / errors[:, None]), sizes * errors
        self._drawn_sizes = sizes
        columns = [known] if design is None else [known, design.toarray()]
        if sizes is not None:
            columns.append(np.log(sizes)[:, None])
        own = np.hstack(columns)
        own = np.nan_to_num(_standardised(own, ~np.isnan(own) & training[:, None])[0], copy=False)
        if sizes is not None:
            logs = own[:, : self._known]
            self._logarithms = LogRegression(logs, np.log(sizes), domain.laplacian, design, training)
        features = np.hstack([own, neighbours @ own[:, : self._known]])
        features -= features[self._training].mean(axis=0)
        covariances = gram(features[self._training]) / self._training.sum()
        self._precision = np.linalg.inv(
            covariances[: own.shape[1], : own.shape[1]] + RIDGE * np.eye(own.shape[1])
        )
        values, vectors = np.linalg.eigh(covariances)
        kept = values > 1e-4
        self._eigenvalues, self._loadings = (
            values[kept],
            (vectors[:, kept] * np.sqrt(values[kept]))[: own.shape[1]],
        )
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)
        self._components = features[:, : kept.sum()]
        run_all(
            lambda rows: np.copyto(self._components[rows], features[rows] @ whitening),
            blocks(len(own), ROWS_AT_ONCE),
        )

    @serial_blas()
    def map(self, values: Any, monitor: Monitor | None = None) -> tuple[Posterior, np.ndarray]:
        """The posterior of (n, m) `values`, and their partial correlations with the known ones, (m, p)."""
        monitor = monitor or Monitor()
        values = checks.values(values, len(self._training))
        seen = ~np.isnan(values) & self._training[:, None]
        if self._sizes is None or self._drawn_sizes is None:
            return self._fields(values, seen, monitor)
        if (values < 0).any():
            raise BMWError("The values include negative ones, so they are not counts.")
        # Pearson residuals tell most of a gene's high counts, and logarithms of its low ones.
        means, residuals = _count_residuals(values, seen, self._drawn_sizes)
        means *= (self._sizes / self._drawn_sizes)[:, None]
        residuals = _standardised(residuals, seen)[0]
        regressed, _, partners = self._regressed(residuals, seen)
        errors = self._smoothed(np.nan_to_num(residuals - regressed), seen)[0]
        first = np.where(np.isnan(residuals), regressed, residuals) - errors
        factors = np.median(self._sizes[self._training]) / self._drawn_sizes
        logs = np.log1p(values * factors[:, None], dtype=np.float32)
        monitor.check()
        second = self._logarithms.of_further(logs)
        self._logarithms.lean_on_neighbours(second, logs)
        return self._rates(values, first, second, means, self._sizes), partners

    def _fields(self, values: np.ndarray, seen: np.ndarray, monitor: Monitor) -> tuple[Posterior, np.ndarray]:
        standard, center, scale = _standardised(values, seen)
        predictions, precisions, nuggets, leverage, partners = self._left_out(standard, seen, monitor)
        gaps, own_share = np.isnan(values), np.maximum(1 - nuggets * precisions, 0)
        mean = center + scale * (predictions + own_share * np.nan_to_num(standard - predictions))
        sd = scale * np.sqrt(own_share * np.where(gaps, 1 / precisions, nuggets) + leverage * nuggets)
        return Posterior(
            mean.astype(values.dtype), sd.astype(values.dtype), scale * np.sqrt(nuggets)
        ), partners

    def _left_out(self, standard: np.ndarray, seen: np.ndarray, monitor: Monitor) -> _LeftOut:
        """The blend of regressing first and of smoothing first."""
        monitor.check()
        regressed, leverage, partners = self._regressed(standard, seen)
        left, whole = np.nan_to_num(standard - regressed), ~np.isnan(standard).any(axis=0)
        errors, precisions, nuggets = self._smoothed(left, seen)
        monitor.check()
        alone, _, own_nuggets = self._smoothed(np.nan_to_num(standard), seen)
        errors, narrowing = _blended(errors, alone - self._regressed(alone, seen)[0], seen, whole)
        # Each order counts some of the field as nugget: the known columns' noise, or what they could explain.
        nuggets = np.minimum(nuggets, own_nuggets)
        return _LeftOut(regressed + left - errors, precisions / narrowing, nuggets, leverage, partners)

    def _smoothed(self, values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Under each column's own process: the error of predicting each value from the others and its
        precision, both (n, m), and the nuggets."""
        operator, numbers = self._spectral.operator, np.maximum(seen.sum(axis=0), 1)
        spectra, nuggets = likeliest_spectra(
            self._spectral, operator.ordered(np.where(seen, values, 0)), numbers
        )
        whiten = Filter(operator, diagonal_blocks(1 / spectra, 1e-3 / spectra.max(axis=0)), len(nuggets))
        precisions = operator.restored(self._spectral.density.variances(1 / spectra))
        errors = operator.restored(whiten(operator.ordered(values))) / precisions
        return errors, precisions, nuggets.astype(np.float32)

    @cached_property
    def _shrinkages(self) -> np.ndarray:
        """(choices, components)."""
        return np.vstack(
            [1 / (1 + (THRESHOLDS[:, None] / self._eigenvalues) ** steep) for steep in STEEPNESS]
        )

    def _regressed(
        self, residuals: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each residual's prediction without its own node, its leverage, and the partial correlations."""
        cells, parts = self._training.sum(), blocks(len(residuals), ROWS_AT_ONCE)
        gaps, shrinkages = self._training[:, None] & ~seen, self._shrinkages
        filled = np.where(seen, residuals, 0)
        for _ in range(FILLING_ROUNDS if gaps.any() else 1):
            products = sum(in_parallel(lambda rows: self._components[rows].T @ filled[rows], parts))
            coefficients = np.asarray(products, float) / cells
            squares = np.einsum("ij,ij->j", filled, filled, dtype=np.float64) / cells
            errors = squares - (2 * shrinkages - shrinkages**2) @ coefficients**2
            freedom = np.maximum(1 - shrinkages.sum(axis=1) / cells, 1e-6)
            kept = shrinkages[(errors / freedom[:, None] ** 2).argmin(axis=0)].T
            shrunk = (kept * coefficients).astype(np.float32)
            fitted = np.vstack(list(in_parallel(lambda rows, by=shrunk: self._components[rows] @ by, parts)))  # type: ignore[misc]
            np.copyto(filled, fitted, where=gaps)
        weights = (kept / cells).astype(np.float32)
        leverage = np.vstack(
            list(in_parallel(lambda rows: self._components[rows] ** 2 @ weights, parts))
        ).clip(max=0.9)
        regressed = np.where(seen, (fitted - leverage * filled) / (1 - leverage), fitted)

        shared = self._loadings @ coefficients
        slopes = self._precision @ shared
        unexplained = np.maximum(squares - (shared * slopes).sum(axis=0), 1e-6)
        partial = slopes / np.sqrt(slopes**2 + np.outer(self._precision.diagonal(), unexplained))
        return regressed, leverage, partial[: self._known].T

    def _rates(
        self, counts: np.ndarray, first: np.ndarray, second: np.ndarray, means: np.ndarray, sizes: np.ndarray
    ) -> Posterior:
        def rates(column: int) -> tuple[np.ndarray, np.ndarray]:
            own = counts[:, column].astype(np.float32)
            inputs = curve_inputs(first[:, column], second[:, column], means[:, column], sizes)
            training = np.where(self._training, own, np.nan)
            if np.isnan(training).all():
                training = np.zeros_like(own)
            return Curve.fitted(training, inputs).posterior(own, inputs)

        mean, sd = np.transpose(list(in_parallel(rates, range(counts.shape[1]))), (1, 2, 0))
        return Posterior(mean, sd, None)


def _blended(
    first: np.ndarray, second: np.ndarray, seen: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mixture of two (n, m) errors that is least where `seen`, and its mean square over the first's.

    Columns that are not `allowed` keep the first.
    """
    known, apart = first * seen, (first - second) * seen
    shared, squares = np.einsum("ij,ij->j", known, apart), np.einsum("ij,ij->j", apart, apart)
    weights = np.where(allowed, np.clip(shared / np.maximum(squares, 1e-20), 0, 1), 0)
    gained = (
        weights * (2 * shared - weights * squares) / np.maximum(np.einsum("ij,ij->j", known, known), 1e-20)
    )
    return first - weights * (first - second), np.maximum(1 - gained, 1e-3)


def _standardised(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """float32 values, and the columns' centres and spreads where they are `seen`."""
    numbers = np.maximum(seen.sum(axis=0), 1)
    center = np.sum(values, axis=0, dtype=np.float64, where=seen) / numbers
    deviations = (values - center.astype(values.dtype)).astype(np.float32, copy=False)
    spreads = np.sqrt(np.sum(deviations**2, axis=0, dtype=np.float64, where=seen) / numbers)
    deviations /= np.where(spreads > 0, spreads, np.inf).astype(np.float32)
    return deviations, center, spreads


def _count_residuals(
    counts: np.ndarray, seen: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """μ in proportion to the sizes, and the clipped Pearson residuals."""
    known, exposure = np.where(seen, counts, 0).astype(np.float32), seen * sizes[:, None]
    shares = (known.sum(axis=0) + 0.1) / np.maximum(exposure.sum(axis=0), sizes.min())
    means, dispersions = exposure * shares, np.zeros(len(shares), np.float32)
    for _ in range(3):
        weights = (1 + dispersions * means) ** -2
        excess = (weights * ((known - means) ** 2 - means)).sum(axis=0)
        dispersions = np.clip(excess / np.maximum((weights * means**2).sum(axis=0), 1e-20), 0, 100)
    means = sizes[:, None] * shares
    return means, np.clip((counts - means) / np.sqrt(means * (1 + dispersions * means)), -CLIP, CLIP)
