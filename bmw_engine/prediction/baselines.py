"""What co-kriging is compared with. All learn from the cells outside the hold-out, and from those alone.

Each takes (n, p) centred `values` with NaN for missing, the (n,) `hidden` cells and the h held-out `genes`.
With `in_turn`, a gene is predicted from all the others; otherwise from those that are not held out.
"""

from dataclasses import dataclass

import numpy as np

from bmw_engine.estimation.stages import fit_alone
from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.observation.measurements import Measurements
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.prediction.posterior import condition_in_turn
from bmw_engine.screen import covariance
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter

# The one-gene fit's sds serve only its coverage, which averages their noise away, so they get fewer draws.
ONE_GENE_EFFORT = 0.25


@dataclass(frozen=True, eq=False)
class Prediction:
    """Mean and sd of a new measurement in the hidden cells, each (hidden, h)."""

    mean: np.ndarray
    sd: np.ndarray


def all_baselines(
    domain: SpectralDomain, measured: Measurements, hidden: Hidden, rank: int, monitor: Monitor
) -> dict[str, Posterior]:
    """Each on the scale of the values, with the covariates' trend put back. `sd` is a new measurement's."""
    values = measured.residuals if hidden.in_turn else hidden.visible(measured.residuals)
    data, scale = (values, hidden.cells, hidden.genes), measured.scale[hidden.genes]
    predictions = {
        "one_gene": one_gene(domain, *data, monitor.part(0, 0.8)),
        "ridge": ridge(*data, hidden.in_turn),
        "factor": factor_model(domain, *data, hidden.in_turn, rank, monitor),
    }
    return {
        name: Posterior(
            measured.restored(found.mean, hidden.genes, hidden.cells), found.sd * scale, 0 * scale
        )
        for name, found in predictions.items()
    }


def one_gene(
    domain: SpectralDomain, values: np.ndarray, hidden: np.ndarray, genes: np.ndarray, monitor: Monitor
) -> Prediction:
    """The same process fitted to each gene alone, with its own nugget."""
    own = np.where(hidden[:, None], np.nan, values[:, genes])
    parameters = fit_alone(domain.among(~hidden), own[~hidden], monitor.quiet())
    posterior = condition_in_turn(
        domain,
        parameters,
        np.nan_to_num(own),
        np.isnan(own),
        np.arange(len(genes)),
        monitor.part(0.2, 1),
        ONE_GENE_EFFORT,
    )
    return Prediction(posterior.mean[hidden], np.hypot(posterior.sd[hidden], parameters.sigma))


def ridge(values: np.ndarray, hidden: np.ndarray, genes: np.ndarray, in_turn: bool) -> Prediction:
    """Ridge regression on the same cell's other genes, standardised, with each gene's penalty chosen by
    generalised cross-validation."""
    training = values[~hidden]
    cells, means, covariances = len(training), np.nanmean(training, axis=0, dtype=float), covariance(training)
    spreads = np.sqrt(np.maximum(covariances.diagonal(), 1e-30))
    correlations = covariances / np.outer(spreads, spreads)
    usable = np.arange(len(spreads)) if in_turn else np.setdiff1d(np.arange(len(spreads)), genes)
    eigenvalues, vectors = np.linalg.eigh(correlations[np.ix_(usable, usable)])
    eigenvalues = eigenvalues.clip(0)
    best, coefficients = np.full(len(genes), np.inf), np.zeros((len(usable), len(genes)))
    for penalty in np.logspace(-5, 3, 25):
        inverse = 1 / (eigenvalues + penalty)
        freedom = np.full(len(genes), 1 + eigenvalues @ inverse)
        if in_turn:
            # A column of (C + penalty · I)⁻¹ holds the regression of its gene on all the others.
            rotated = vectors[genes].T * inverse[:, None]
            own = (rotated * vectors[genes].T).sum(axis=0)
            length = (rotated**2).sum(axis=0)
            trial = -vectors @ rotated / own
            trial[genes, np.arange(len(genes))] = 0
            residual, freedom = eigenvalues @ rotated**2 / own**2, freedom - 1 + penalty * length / own
        else:
            shared = vectors.T @ correlations[np.ix_(usable, genes)]
            trial = vectors @ (shared * inverse[:, None])
            residual = 1 - (2 * inverse - eigenvalues * inverse**2) @ shared**2
        error = np.maximum(residual, 1e-12) / np.maximum(1 - freedom / cells, 1e-9) ** 2
        coefficients[:, error < best], best = trial[:, error < best], np.minimum(error, best)
    known = np.nan_to_num((values[hidden][:, usable] - means[usable]) / spreads[usable])
    mean = known @ coefficients * spreads[genes] + means[genes]
    return Prediction(mean, np.broadcast_to(np.sqrt(best) * spreads[genes], mean.shape))


def factor_model(
    domain: SpectralDomain,
    values: np.ndarray,
    hidden: np.ndarray,
    genes: np.ndarray,
    in_turn: bool,
    rank: int,
    monitor: Monitor,
) -> Prediction:
    """The paper's competitor: `rank` principal components, each smoothed by a one-gene process.

    The paper takes a cell's scores with its hidden genes set to zero, which shrinks the prediction. Here they
    are the scores' conditional means given the visible genes, which is fairer to it.
    """
    size, operator = values.shape[1], domain.operator
    rank, means = min(rank, max(size - 1, 1)), np.nanmean(values[~hidden], axis=0)
    variances, vectors = np.linalg.eigh(covariance(values[~hidden]))
    loadings, kept = vectors[:, ::-1][:, :rank], variances[::-1][:rank].clip(1e-12)
    noise = max(variances[: size - rank].sum() / max(size - rank, 1), 1e-6 * kept[0])
    centred = np.nan_to_num(values - means)
    scores = centred[~hidden] @ loadings.astype(np.float32)
    fields = fit_alone(domain.among(~hidden), scores, monitor.quiet())
    signal = fields.own_spectra(domain.nodes)
    smoothing = signal / (signal + fields.sigma**2)

    gains = np.zeros((len(domain.nodes), size, len(genes)))
    for column, gene in enumerate(genes):
        visible = loadings.copy()
        visible[gene if in_turn else genes] = 0
        to_scores = np.linalg.solve(
            visible.T @ visible * (1 - noise / kept).clip(0) + np.diag(noise / kept), visible.T
        )
        gains[:, :, column] = (smoothing * loadings[gene]) @ to_scores
    predict = Filter(
        operator,
        [Block(np.arange(size), np.arange(len(genes)), gains, np.full(len(genes), 1e-4))],
        len(genes),
    )
    mean = operator.restored(predict(operator.ordered(centred))) + means[genes]
    sd = np.sqrt(np.nanmean((mean - values[:, genes])[~hidden] ** 2, axis=0))
    return Prediction(mean[hidden], np.broadcast_to(sd, mean[hidden].shape))
