"""Posterior mean and standard deviation of the latent fields."""

from dataclasses import dataclass

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.completion import Completion
from bmw_engine.prediction.gap_variances import variances_in_gaps
from bmw_engine.prediction.gaps import MEANS, Draws, Gaps
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter, diagonal_blocks

# The error allowed in a gain of the smoother V N⁻¹, whose gains are at most about 1.
SMOOTHER_TOLERANCE = 1e-4
# Values to spend on the uncertainty that missing values pass on to observed ones, which is small.
PASSED_ON_BUDGET = 400_000


@dataclass(frozen=True, eq=False)
class Fields:
    """(n, p) float32, in the cells' own order. `draws` is 0 when no standard deviation needed simulation.

    `solved` is false if a solve for the missing values stopped short of its tolerance.
    """

    mean: np.ndarray
    sd: np.ndarray
    draws: int = 0
    solved: bool = True


def condition(
    domain: SpectralDomain, parameters: Parameters, values: np.ndarray, monitor: Monitor, effort: float = 1.0
) -> Fields:
    """The fields given (n, p) `values`, with NaN for missing.

    Given all of y, the mean is V(L) N⁻¹ y and the variances are the diagonal of V(L). Missing values are
    replaced by their conditional means, and their uncertainty passes through the same smoother.
    `effort` scales the number of draws behind that. At 0, `sd` is left empty.
    """
    operator, noise, genes = domain.operator, parameters.sigma**2, parameters.graph.genes
    values = operator.ordered(values.astype(np.float32, copy=False))
    completion = (
        Completion(domain, parameters, values, monitor.part(0, 0.3)) if np.isnan(values).any() else None
    )
    spectra, smoothers = np.empty((len(domain.nodes), genes)), []
    for members in parameters.graph.components:
        covariances = parameters.covariances(members, domain.nodes)
        spectra[:, members] = covariances.diagonal(axis1=1, axis2=2)
        # y less its mean is N P y, which must keep its digits where the nugget is small.
        unsmoothed = (1 - spectra[:, members] / noise[members]).max(axis=0)
        tolerance = np.clip(0.01 * unsmoothed, SMOOTHER_TOLERANCE / 100, SMOOTHER_TOLERANCE)
        gains = np.empty(covariances.shape, np.float32)
        np.divide(covariances, noise[members, None], out=gains, casting="same_kind")
        smoothers.append(Block(members, members, gains, tolerance))
    mean = Filter(operator, smoothers, genes)(completion.filled if completion else values)
    del values
    mean = operator.restored(mean)
    if not effort:
        return Fields(mean, np.empty(0), 0, completion is None or completion.gaps.solved)
    variances = domain.density.variances(spectra)
    if completion is None:
        return Fields(mean, operator.restored(np.sqrt(variances, out=variances)))

    gaps, passed_on = completion.gaps, np.zeros(variances.shape, np.float32)
    from_gaps = Filter(
        operator,
        [
            Block(columns, smoothers[c].outputs, smoothers[c].gains[:, places], 30 * smoothers[c].tolerance)
            for (c, places), columns in zip(completion.groups.items(), completion.columns, strict=True)
        ],
        genes,
    )
    passed = 0

    def pass_on(batch: Draws) -> None:
        nonlocal passed
        for copy in range(
            min(batch.errors.shape[1], int(np.clip(PASSED_ON_BUDGET // variances.size, 2, 64)) - passed)
        ):
            np.add(passed_on, from_gaps(batch.errors[:, copy]) ** 2, out=passed_on)
            passed += 1

    own = completion.genes
    in_gaps, draws = variances_in_gaps(
        gaps, variances[:, own], noise[own], effort, monitor.part(0.4, 1), pass_on
    )
    variances += passed_on / passed
    variances[:, own] = np.where(gaps.missing, in_gaps, variances[:, own])
    return Fields(mean, operator.restored(np.sqrt(variances, out=variances)), draws, gaps.solved)


def condition_in_turn(
    domain: SpectralDomain, parameters: Parameters, values: np.ndarray, missing: np.ndarray,
    genes: np.ndarray, monitor: Monitor, effort: float = 1.0,
) -> Fields:  # fmt: skip
    """(n, h): each of h `genes` given its own values where not `missing`, (n, h), and all of the others'.

    `values`, (n, p), has no NaN. One row of P serves each gene. The gene's own column meets an exact zero, so
    that its hidden values cannot reach its prediction even through rounding.
    """
    operator, noise = domain.operator, parameters.sigma[genes] ** 2
    values = operator.ordered(values.astype(np.float32, copy=False))
    missing = operator.ordered(missing)
    column_of = np.full(parameters.graph.genes, -1)
    column_of[genes] = np.arange(len(genes))
    own, from_others = np.empty((len(domain.nodes), len(genes))), []
    for members in parameters.graph.components:
        places = np.flatnonzero(column_of[members] >= 0)
        if len(places):
            columns, gains = (
                column_of[members[places]],
                parameters.precisions(members, domain.nodes)[:, :, places],
            )
            own[:, columns] = gains[:, places, np.arange(len(places))]
            gains[:, places, np.arange(len(places))] = 0
            from_others.append(Block(members, columns, gains, MEANS.gains * own[:, columns].min(axis=0)))
    others = Filter(operator, [part for part in from_others if len(part.inputs) > 1], len(genes))(values)
    itself = Filter(operator, diagonal_blocks(own, MEANS.gains * own.min(axis=0)), len(genes))
    gaps = Gaps(domain, list(own.T[:, :, None, None]), missing)
    filled = np.where(missing, 0, values[:, genes])
    filled += gaps.mean(-others - itself(filled), monitor.part(0.1, 0.4))
    mean = np.where(missing, filled, filled - noise.astype(np.float32) * (others + itself(filled)))
    if not effort:
        return Fields(operator.restored(mean), np.empty(0), 0, gaps.solved)

    spectra = np.maximum(noise - noise**2 * own, 1e-12 * noise)
    variances, passed_on = domain.density.variances(spectra), np.zeros(missing.shape, np.float32)

    def pass_on(batch: Draws) -> None:
        np.add(passed_on, (gaps.apply("rough", batch.errors) ** 2).sum(axis=1), out=passed_on)

    in_gaps, draws = variances_in_gaps(gaps, variances, noise, effort, monitor.part(0.4, 1), pass_on)
    variances = np.where(missing, in_gaps, variances + passed_on * (noise**2 / draws).astype(np.float32))
    return Fields(operator.restored(mean), operator.restored(np.sqrt(variances)), draws, gaps.solved)
