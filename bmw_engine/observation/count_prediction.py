"""Counts out: each cell's expected count of each modelled gene, as measured.

The process predicts a gene's residual from all other values, `LogRegression` predicts its logarithm, and
a `Curve` makes a distribution of the two. The residuals here lack the direction that was drawn for the fit,
which is mostly noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.observation.carrying import carried_logs
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.expectation import Expectation, Expected
from bmw_engine.observation.log_regression import LogRegression
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.observation.rates import MOST_CELLS, Curve, curve_inputs
from bmw_engine.observation.sizes import size_errors
from bmw_engine.prediction.predictor import Predictor
from bmw_engine.threads import blocks, in_parallel

# Genes that take turns are left out of the cells' sizes in groups, each with at most about this share of what
# is known of the sizes.
SHARE_OF_A_TURN = 0.25
# A curve fits its own training cells better than another part of the tissue, where its rates' variance is
# taken to be this many times as large.
ELSEWHERE = 1.3


@dataclass(frozen=True, eq=False)
class CountPrediction:
    """`counts`, (n, q), begin with the p modelled genes, whose residuals have the `center` and `scale`."""

    counts: np.ndarray
    expectation: Expectation
    covariates: Covariates
    center: np.ndarray
    scale: np.ndarray
    fitted: Predictor

    def __call__(self, monitor: Monitor) -> Posterior:
        hidden, genes, first_look = self.fitted.hidden, len(self.center), self.fitted.effort < 1
        most_cells = int(MOST_CELLS * self.fitted.effort)
        # These are not the fit's residuals, so only a first look keeps their surprise as its own.
        predictor = (
            self.fitted if first_look else Predictor(self.fitted.domain, self.fitted.parameters, hidden)
        )
        predictor, counts = replace(predictor, effort=0), hidden.visible(self.counts)
        means, residuals, sizes = self._expected(~np.isnan(counts))
        residuals[hidden.entries] = np.nan
        mean, solved = _left_out(predictor, residuals, monitor.part(0, 0.3))
        del residuals
        near = mean[:, hidden.genes]
        sd = np.zeros_like(mean) if first_look else self._logarithms(counts, means)
        curves: dict[int, Curve] = {}
        learning = monitor.part(0.5, 0.7 if len(hidden.genes) else 1)

        def rates(some: slice) -> None:
            """Replaces the two predictions by the rates' means and sds."""
            own, first, second, usual = (
                part[:, some].T.copy() for part in (counts, mean, sd, means[:, :genes])
            )
            for place, gene in enumerate(range(genes)[some]):
                inputs = curve_inputs(first[place], second[place], usual[place], self._sizes_of(gene, sizes))
                training = np.where(hidden.fitted_cells, own[place], np.nan)
                curves[gene] = Curve.fitted(training, inputs, most_cells)
                first[place], second[place] = curves[gene].posterior(own[place], inputs)
            mean[:, some], sd[:, some] = first.T, second.T

        pieces = blocks(genes, 8)
        for some, _ in zip(pieces, in_parallel(rates, pieces, small=True), strict=True):
            learning.report(some.stop / genes)
        turns = self._turns()
        for done, turn in enumerate(turns):
            part = monitor.part(0.7 + 0.3 * done / len(turns), 0.7 + 0.3 * (done + 1) / len(turns))
            entries, genes_of_turn = np.ix_(hidden.cells, hidden.genes[turn]), hidden.genes[turn]
            mean[entries], sd[entries], finished = self._held_out(
                predictor, genes_of_turn, near[:, turn], curves, most_cells, part
            )
            solved &= finished
        return Posterior(mean, sd, None, 0, solved)

    def _logarithms(self, counts: np.ndarray, means: np.ndarray) -> np.ndarray:
        """(n, p) predictions of log(1 + count / size), from the visible `counts`.

        The size here is the plain total, as for a mapped gene.
        """
        genes, gaps, members = len(self.center), np.isnan(counts), self.expectation.members.T
        totals = np.maximum(np.where(gaps, means, counts) @ members, 0.5)
        sizes = totals * size_errors(totals) / np.maximum(self.expectation.overall @ members, 1e-9)
        sizes = np.where(members.any(axis=0), sizes, 1).astype(np.float32)
        logs = counts / (sizes if sizes.shape[1] == 1 else sizes[:, self.expectation.kinds])
        np.copyto(logs, self.expectation.overall, where=gaps)
        np.log1p(logs, out=logs)
        regression = self._regression(logs, np.log(sizes[:, 0]), self.fitted.hidden.fitted_cells)
        predictions = regression.of_columns(np.arange(genes))
        logs[gaps] = np.nan
        regression.lean_on_neighbours(predictions, logs[:, :genes])
        return predictions

    def _regression(
        self, logs: np.ndarray, log_sizes: np.ndarray, usable: np.ndarray, typing: np.ndarray | None = None
    ) -> LogRegression:
        laplacian = self.fitted.domain.graph.laplacian
        return LogRegression(logs, log_sizes, laplacian, self.covariates.design, usable, typing)

    def _held_out(
        self,
        predictor: Predictor,
        genes: np.ndarray,
        near: np.ndarray,
        curves: dict[int, Curve],
        most_cells: int,
        monitor: Monitor,
    ) -> tuple[np.ndarray, np.ndarray, bool]:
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
        deep, solved = predictor.from_others(filled, genes), True
        if hidden.in_turn:
            fields = predictor.in_turn(filled, gaps, genes, monitor)
            near, solved = fields.mean, fields.solved

        known = self.counts if hidden.in_turn else hidden.visible(self.counts)
        known = np.where(np.isnan(known), sizes[:, self.expectation.kinds] * self.expectation.overall, known)
        others = np.setdiff1d(np.arange(known.shape[1]), genes)
        totals = np.maximum(known[:, others].sum(axis=1), 0.5)
        totals /= np.median(totals[~hidden.cells])
        regression = self._regression(
            np.log1p(known / totals[:, None]), np.log(totals), ~hidden.cells, others
        )
        logs = regression.of_columns(genes, together=not hidden.in_turn)
        inside, outside = np.flatnonzero(hidden.cells), np.flatnonzero(~hidden.cells)
        carried = None if len(others) else carried_logs(predictor.domain, self.counts[:, genes], hidden.cells)

        def rates(column: int) -> tuple[np.ndarray, np.ndarray]:
            gene = genes[column]
            rest = (means[:, gene], self._sizes_of(gene, sizes))
            inputs = np.vstack([curve_inputs(deep[:, column], logs[:, column], *rest), np.log(totals)])
            curve = Curve.fitted(self.counts[outside, gene], inputs[:, outside], most_cells)
            mean = curve.prior_means(inputs[:, inside])
            if carried is None:
                far, close = (
                    curves[gene].prior_means(curve_inputs(each[:, column], logs[:, column], *rest)[:, inside])
                    for each in (deep, near)
                )
                mean *= close / far
            else:
                mean = np.maximum((1 + mean) * np.exp(carried[:, column]) - 1, mean / 20)
            return mean, mean * np.sqrt(ELSEWHERE / curve.shape)

        mean, sd = np.transpose(list(in_parallel(rates, range(len(genes)))), (1, 2, 0))
        return mean, sd, solved

    def _turns(self) -> list[np.ndarray]:
        """Positions among the held-out genes."""
        hidden, overall = self.fitted.hidden, self.expectation.overall
        if not hidden.in_turn:
            return [np.arange(len(hidden.genes))] if len(hidden.genes) else []
        weights = overall / (1 + self.expectation.dispersions * overall)
        count = int(np.ceil(weights[hidden.genes].sum() / weights.sum() / SHARE_OF_A_TURN - 1e-3))
        count = int(np.clip(count, 1, len(hidden.genes)))
        ranked = np.argsort(-weights[hidden.genes], kind="stable")
        return [ranked[first::count] for first in range(count)]

    def _sizes_of(self, gene: int, sizes: np.ndarray) -> np.ndarray:
        return sizes[:, self.expectation.kinds[gene]]

    def _expected(self, counted: np.ndarray) -> Expected:
        means, residuals, sizes = self.expectation.expected(self.counts, counted)
        genes = len(self.center)
        residuals = np.ascontiguousarray(residuals[:, :genes])
        residuals -= self.center.astype(np.float32)
        residuals /= self.scale.astype(np.float32)
        return Expected(means, residuals, sizes)


def _left_out(predictor: Predictor, residuals: np.ndarray, monitor: Monitor) -> tuple[np.ndarray, bool]:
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
