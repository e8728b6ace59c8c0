"""Setting H: Ramsay's horseshoe with both tips held out, against a fitted Euclidean Matérn."""

import numpy as np
import shapely
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from benchmarks.designs import SIGNAL_TO_NOISE, STRONG, chain, matern
from bmw_engine.domain import Domain
from bmw_engine.estimation.stages import estimate
from bmw_engine.models import Paper
from bmw_engine.monitor import Monitor
from bmw_engine.prediction.posterior import condition
from bmw_engine.spectral.domain import SpectralDomain
from bmw_explorer.analysis.barriers import crossing

CELLS, GENES = 800, 5
# The arms' length, the radius of the centre line, half the slit, and where the tips begin.
LENGTH, RADIUS, SLIT, TIP = 3.0, 0.5, 0.1, 2.5


def replicate(random: np.random.Generator) -> tuple[float, float]:
    """The mean squared errors at the tips of the pruned graph and of the Euclidean Matérn."""
    xy = random.uniform([-1, -1], [LENGTH, 1], (4 * CELLS, 2))
    across = np.where(xy[:, 0] < 0, np.hypot(*xy.T), np.abs(xy[:, 1])) - RADIUS
    xy, across = (values[np.abs(across) < RADIUS - SLIT][:CELLS] for values in (xy, across))
    bend = np.arctan2(xy[:, 1], -xy[:, 0]) * RADIUS
    along = np.where(xy[:, 0] < 0, bend, np.sign(xy[:, 1]) * (np.pi * RADIUS / 2 + xy[:, 0]))
    unrolled = np.column_stack([along, across])
    own = np.linalg.cholesky(matern(cdist(unrolled, unrolled), 1.0) + 1e-9 * np.eye(CELLS))
    fields = [(along + across**2) / along.std()]
    for _ in range(GENES - 1):
        fields.append(random.uniform(*STRONG) * fields[-1] + 0.3 * own @ random.standard_normal(CELLS))
    latent = np.column_stack(fields)
    values = latent + latent.std() / SIGNAL_TO_NOISE * random.standard_normal(latent.shape)
    tips = xy[:, 0] > TIP
    values -= values[~tips].mean(axis=0)

    graph = Domain.from_points(xy)
    domain = SpectralDomain(
        graph.without(crossing(graph, xy, [shapely.LineString([(0, 0), (LENGTH + 1, 0)])]))
    )
    hidden = np.where(tips[:, None], np.nan, values)
    fitted = estimate(domain, hidden, chain(GENES), Paper(), monitor=Monitor())
    ours = condition(fitted.domain, fitted.parameters, hidden, Monitor(), 0.01).mean[tips]
    theirs = _krige(cdist(xy, xy[~tips]), values, tips)
    return float(np.mean((ours - values[tips]) ** 2)), float(np.mean((theirs - values[tips]) ** 2))


def _krige(distances: np.ndarray, values: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """Each gene by maximum likelihood over its variance, nugget, range and smoothness."""
    best, predictions = np.full(GENES, np.inf), np.empty((tips.sum(), GENES))
    for smoothness in (0.5, 1.5, 2.5):
        for scale in np.geomspace(0.25, 16, 7):
            kernel = matern(distances, scale, smoothness)
            eigenvalues, vectors = linalg.eigh(kernel[~tips], driver="evd")
            for gene, modes in enumerate(values[~tips].T @ vectors):

                def deviance(
                    log_ratio: float, modes: np.ndarray = modes, signal: np.ndarray = eigenvalues
                ) -> float:
                    variances = signal.clip(0) + np.exp(log_ratio)
                    return len(modes) * np.log(np.mean(modes**2 / variances)) + np.log(variances).sum()

                found = optimize.minimize_scalar(deviance, bounds=(-14, 2))
                if found.fun < best[gene]:
                    best[gene] = found.fun
                    predictions[:, gene] = kernel[tips] @ (
                        vectors @ (modes / (eigenvalues.clip(0) + np.exp(found.x)))
                    )
    return predictions
