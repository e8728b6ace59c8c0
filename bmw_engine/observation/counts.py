"""Counts in, as residuals given each cell's size, and counts out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.observation import negative_binomial
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.expectation import FEWEST_FOR_SIZES, Expectation, Expected
from bmw_engine.observation.filling import missing_amounts
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.observation.rates import MOST_CELLS, Curve, curve_inputs
from bmw_engine.observation.second_opinion import second_opinion
from bmw_engine.prediction.predictor import Predictor
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.threads import blocks, in_parallel

# Genes that take turns are left out of the cells' sizes in groups, each with at most about this share of what
# is known of the sizes.
SHARE_OF_A_TURN = 0.25
# A curve fits its own training cells better than another part of the tissue, where its rates' variance is
# taken to be this many times as large.
ELSEWHERE = 1.3


@dataclass(frozen=True, eq=False)
class Tallies:
    """`counts`, (n, q), holds the p modelled genes, and then the total of the others if there are any.

    `residuals`, (n, p), are what is fitted: the Pearson residuals with their missing direction put back, less
    their `center` and over their `scale`. They are NaN where a count is missing or may not be learned from.
    Predictions are made without that direction, which is mostly noise.
    """

    counts: np.ndarray
    expectation: Expectation
    residuals: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    prominence: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        unmodelled: Any,
        hidden: Hidden,
        covariates: Covariates,
        domain: SpectralDomain,
    ) -> "Tallies":
        counts, genes = _with_the_rest(values, unmodelled, hidden), values.shape[1]
        seen = hidden.seen(counts)
        checks.varying(counts[:, :genes], seen[:, :genes])
        expectation = Expectation.learned(counts, seen, covariates)
        means, residuals, _ = expectation.expected(counts, seen)
        residuals[~seen] = 0
        if counts.shape[1] >= FEWEST_FOR_SIZES:
            directions = expectation.directions(means, seen)
            del means
            # Clipping leaves a little along the direction.
            residuals -= directions * np.einsum("ij,ij->i", directions, residuals)[:, None]
            residuals += directions * missing_amounts(domain, residuals, directions)[:, None]
        seen, numbers = seen[:, :genes], seen[:, :genes].sum(axis=0)
        center = residuals[:, :genes].sum(axis=0, dtype=np.float64) / numbers
        residuals = (residuals[:, :genes] - center.astype(np.float32)) * seen
        scale = np.sqrt(np.einsum("ij,ij->j", residuals, residuals, dtype=np.float64) / numbers).clip(1e-6)
        residuals /= scale.astype(np.float32)
        residuals[~seen] = np.nan
        logged = np.log1p(np.where(seen, counts[:, :genes], 0))
        prominence = np.einsum("ij,ij->j", logged, logged, dtype=np.float64) / numbers
        prominence -= (logged.sum(axis=0, dtype=np.float64) / numbers) ** 2
        return cls(counts, expectation, residuals, center, scale, prominence)

    def posterior(self, predictor: Predictor, monitor: Monitor) -> Posterior:
        hidden, genes = predictor.hidden, len(self.center)
        most_cells = int(MOST_CELLS * predictor.effort**2)
        # These residuals lack the missing direction, so only a first look keeps their surprise as its own.
        if predictor.effort == 1:
            predictor = Predictor(predictor.domain, predictor.parameters, hidden)
        predictor = replace(predictor, effort=0)
        shown = self._expected(~np.isnan(hidden.visible(self.counts)))
        shown.residuals[hidden.entries] = np.nan
        predictions, solved = _predictions(predictor, shown.residuals, monitor.part(0, 0.4))
        counts = hidden.visible(self.counts)
        mean, sd = np.empty((2, len(counts), genes), np.float32)
        curves: dict[int, Curve] = {}
        learning = monitor.part(0.4, 0.7 if len(hidden.genes) else 1)

        def rates(some: slice) -> np.ndarray:
            found = []
            columns = (part[:, some].T.copy() for part in (counts, predictions, shown.means))
            for gene, own, prediction, means in zip(range(genes)[some], *columns, strict=True):
                inputs = curve_inputs(prediction, means, shown.sizes)
                curves[gene] = Curve.fitted(np.where(hidden.fitted_cells, own, np.nan), inputs, most_cells)
                found.append(curves[gene].posterior(own, inputs))
            return np.transpose(found, (1, 2, 0))

        pieces = blocks(genes, 8)
        for some, found in zip(pieces, in_parallel(rates, pieces), strict=True):
            mean[:, some], sd[:, some] = found
            learning.report(some.stop / genes)
        turns = self._turns(hidden)
        for done, turn in enumerate(turns):
            part = monitor.part(0.7 + 0.3 * done / len(turns), 0.7 + 0.3 * (done + 1) / len(turns))
            entries = np.ix_(hidden.cells, turn)
            mean[entries], sd[entries], finished = self._held_out(
                predictor, turn, predictions, curves, most_cells, part
            )
            solved &= finished
        return Posterior(mean, sd, None, 0, solved)

    def simulated(self, residuals: np.ndarray) -> np.ndarray:
        """Negative binomial counts about μ that rise and fall with the Gaussian `residuals`."""
        shapes = 1 / np.maximum(self.expectation.dispersions[: len(self.center)], 1e-4)
        means = self._expected(~np.isnan(self.counts)).means
        return negative_binomial.quantile(means, shapes, ndtr(residuals).clip(1e-7, 1 - 1e-7))

    def _held_out(
        self, predictor: Predictor, genes: np.ndarray, together: np.ndarray, curves: dict[int, Curve],
        most_cells: int, monitor: Monitor,
    ) -> tuple[np.ndarray, np.ndarray, bool]:  # fmt: skip
        """The rates of some held-out `genes` in the hidden cells, and whether every solve finished.

        New curves are learned as if the training cells were hidden too: with sizes that leave these genes
        out, and predictions that have no neighbours of the gene itself to lean on. What those neighbours
        add near the edge of the hold-out is a factor, which the genes' ordinary `curves` give.
        """
        hidden = predictor.hidden
        counted = ~np.isnan(self.counts)
        counted[:, genes] = False
        means, residuals, sizes = self._expected(counted)
        gaps = np.isnan(residuals)
        filled = np.where(gaps, 0, residuals)
        deep, solved, near = predictor.from_others(filled, genes), True, together[:, genes]
        if hidden.in_turn:
            fields = predictor.in_turn(filled, gaps, genes, monitor)
            near, solved = fields.mean, fields.solved

        inside, outside = np.flatnonzero(hidden.cells), np.flatnonzero(~hidden.cells)
        training = outside[:: -(-len(outside) // most_cells)]
        known = self.counts if hidden.in_turn else hidden.visible(self.counts)
        known = np.where(np.isnan(known), sizes[:, None] * self.expectation.overall, known)
        laplacian, design = predictor.domain.graph.laplacian, self.expectation.design
        second, totals = second_opinion(known, laplacian, design, hidden, genes, training)

        def rates(column: int) -> tuple[np.ndarray, np.ndarray]:
            gene = genes[column]
            far, close = (curve_inputs(each[:, column], means[:, gene], sizes) for each in (deep, near))
            inputs = np.vstack([far, second[:, column], totals])
            rows = outside if np.isnan(self.counts[training, gene]).all() else training
            curve = Curve.fitted(self.counts[rows, gene], inputs[:, rows])
            factor = curves[gene].prior_means(close[:, inside]) / curves[gene].prior_means(far[:, inside])
            mean = curve.prior_means(inputs[:, inside]) * factor
            return mean, mean * np.sqrt(ELSEWHERE / curve.shape)

        mean, sd = np.transpose(list(in_parallel(rates, range(len(genes)))), (1, 2, 0))
        return mean, sd, solved

    def _turns(self, hidden: Hidden) -> list[np.ndarray]:
        if not hidden.in_turn:
            return [hidden.genes] if len(hidden.genes) else []
        overall = self.expectation.overall
        weights = overall / (1 + self.expectation.dispersions * overall)
        count = min(
            int(np.ceil(weights[hidden.genes].sum() / weights.sum() / SHARE_OF_A_TURN - 1e-3)),
            len(hidden.genes),
        )
        ranked = hidden.genes[np.argsort(-weights[hidden.genes], kind="stable")]
        return [ranked[first :: max(count, 1)] for first in range(max(count, 1))]

    def _expected(self, counted: np.ndarray) -> Expected:
        means, residuals, sizes = self.expectation.expected(self.counts, counted)
        genes = len(self.center)
        residuals = residuals[:, :genes] - self.center.astype(np.float32)
        residuals /= self.scale.astype(np.float32)
        return Expected(means[:, :genes], residuals, sizes)


def _predictions(predictor: Predictor, residuals: np.ndarray, monitor: Monitor) -> tuple[np.ndarray, bool]:
    """(n, p) each residual's prediction from all the other visible ones, and whether the solve finished."""
    hidden, gaps = predictor.hidden, np.isnan(residuals)
    predictions, solved = np.zeros_like(residuals), True
    # If every gene takes a turn, that predicts all the values of the hidden cells.
    if not (hidden.in_turn and len(hidden.genes) == residuals.shape[1]) or gaps[~hidden.cells].any():
        fields = predictor.together(residuals, monitor)
        predictions, solved = (
            predictor.left_out(residuals, predictor.surprise_from(residuals, fields)),
            fields.solved,
        )
        np.copyto(predictions, fields.mean, where=gaps)
    if hidden.in_turn:
        # The curves are learned from these, so they must not hear of the hidden cells through a neighbour.
        blind = predictor.left_out(residuals, predictor.surprise(residuals, monitor.quiet()))
        np.copyto(predictions, blind, where=~np.isnan(blind))
    return predictions, solved


def _with_the_rest(values: np.ndarray, unmodelled: Any, hidden: Hidden) -> np.ndarray:
    negative = np.flatnonzero((values < 0).any(axis=0))
    if len(negative):
        raise BMWError(f"Columns with negative values, which are not counts: {checks.some(negative)}.")
    if unmodelled is not None:
        rest = checks.numbers(unmodelled, "The unmodelled totals")
        if rest.shape != (len(values),) or (rest < 0).any() or np.isinf(rest).any():
            raise BMWError(f"`unmodelled` must hold a count, or NaN, for each of the {len(values):,} nodes.")
        if (rest[hidden.fitted_cells] > 0).any():
            return np.concatenate([values, rest[:, None]], axis=1, dtype=np.float32, casting="same_kind")
    return np.array(values, np.float32, order="C")
