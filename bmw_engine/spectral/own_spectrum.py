"""A quick spectrum for each column by itself, chosen from a table rather than optimised."""

import numpy as np
from scipy.special import softmax

from bmw_engine.monitor import Monitor
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.statistics import own_spectra

# A nugget, plus a Matérn term with one of these κ, α and heights at λ = 0, in nuggets.
KAPPAS, ALPHAS, HEIGHTS = (0.08, 0.15, 0.3, 0.6, 1.0), (1, 2, 4, 8), np.geomspace(0.01, 3000, 38)


def likeliest_spectra(
    domain: SpectralDomain, ordered: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's spectrum at the nodes, (K, m), and its nugget, (m,).

    `ordered`, (n, m) float32, is in the operator's order, with `numbers`, (m,), values and zeros for the
    rest.
    """
    observed = own_spectra(domain.operator, ordered, np.arange(ordered.shape[1]), Monitor())
    forms = [(1 + domain.nodes / kappa**2) ** -alpha for kappa in KAPPAS for alpha in ALPHAS]
    spectra = np.vstack([1 + HEIGHTS[:, None] * form for form in forms])
    nuggets = np.maximum(1 / spectra @ observed / numbers, 1e-8)
    deviances = len(ordered) * np.log(nuggets) + (np.log(spectra) @ domain.density.counts)[:, None]
    best = deviances.argmin(axis=0)
    # A rough field and a nugget can stand in for each other, so the nugget is a mean over the table. Its
    # share of the variance has a flat prior, or the many tall fields that look alike would outvote the rest.
    shares = domain.density.counts.sum() / (spectra @ domain.density.counts)[:, None]
    weights = softmax(np.log(shares * (1 - shares)) - deviances / 2, axis=0)
    nugget = np.exp(np.sum(weights * np.log(nuggets), axis=0))
    return spectra[best].T * nuggets[best, np.arange(len(best))], nugget
