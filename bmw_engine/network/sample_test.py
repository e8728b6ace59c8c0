"""Which links differ between groups of samples. The sample, not the node, is the unit of replication.

On Fisher's scale z = artanh(in_cell), link l in sample s is taken to be normal about its group's mean, with
variance σ_l² v_ls, where

    v_ls = (its sampling variance) + a + b m_l²

and m_l is the link's size. a and b, fitted over all links, are how much samples of one group differ beyond
chance. A few samples say little about σ_l², so it is drawn toward 1, as in Smyth's moderated t test (2004),
and the groups are compared by an F test.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bmw_engine.errors import BMWError
from bmw_engine.network.false_discoveries import FALSE_DISCOVERY_RATE, q_values

# What the other links may add to one link's degrees of freedom.
BORROWED_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class SampleTest:
    """For m links in G groups: `samples`, (G, m), counts those that measured each, `estimates`, (3, G, m), is
    the group's mean with the ends of its 90% interval, and `p_values`, (m,), are NaN where there is no test.

    A group of fewer than `FEWEST_SAMPLES` gets its mean, and stays out of the test.
    """

    FEWEST_SAMPLES: ClassVar[int] = 3
    FALSE_DISCOVERY_RATE: ClassVar[float] = FALSE_DISCOVERY_RATE

    samples: np.ndarray
    estimates: np.ndarray
    p_values: np.ndarray

    @classmethod
    def of(cls, z: Any, variance: Any, groups: Any) -> "SampleTest":
        """From (S, m) `z`, NaN where a sample lacks a link, its sampling `variance`, and (S,) `groups`.

        The links must have been chosen without a look at the groups.
        """
        z, codes = np.asarray(z, float).T, np.asarray(groups)
        if z.ndim != 2 or codes.shape != z.shape[1:] or codes.dtype.kind not in "iu" or codes.min() < 0:
            raise BMWError("Give a row of links for each sample, and each sample's group as a number from 0.")
        member, seen = np.eye(codes.max() + 1)[codes], np.isfinite(z)
        sampling = np.where(seen, np.broadcast_to(variance, z.T.shape).T, 1)
        z, counts = np.where(seen, z, 0), seen @ member
        weights = seen / _variances(z, seen, member, sampling)
        enough = counts >= cls.FEWEST_SAMPLES
        with np.errstate(invalid="ignore", divide="ignore"):
            totals = weights @ member
            means = (weights * z) @ member / totals
            within = np.nansum(weights * (z - means[:, codes]) ** 2, axis=1)
            borrowed = min(BORROWED_FREEDOM, len(z) - 1)
            freedom = np.maximum(counts - 1, 0).sum(axis=1) + borrowed
            spread = (within + borrowed) / freedom
            compared = np.where(enough, totals, 0)
            overall = np.nansum(compared * means, axis=1) / compared.sum(axis=1)
            between = np.nansum(compared * (means - overall[:, None]) ** 2, axis=1)
            contrasts = np.where(enough.sum(axis=1) > 1, enough.sum(axis=1) - 1, np.nan)
            p_values = special.fdtrc(contrasts, freedom, between / contrasts / spread)
            errors = np.sqrt(spread[:, None] / np.where(enough, totals, np.nan))
            reach = special.stdtrit(freedom, 0.95)[:, None] * errors
        estimates = np.tanh([means, means - reach, means + reach]).swapaxes(1, 2)
        return cls(counts.T.astype(int), estimates, p_values)

    @cached_property
    def q_values(self) -> np.ndarray:
        """(m,) Benjamini and Hochberg's, over the links that were tested."""
        return q_values(self.p_values)

    @property
    def differs(self) -> np.ndarray:
        return self.q_values <= FALSE_DISCOVERY_RATE


def _variances(z: np.ndarray, seen: np.ndarray, member: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """v, links × samples, with a and b matched to the links' variances within groups."""
    # SciPy's optimisers take long to import, and the page's first map does not need them.
    from scipy.optimize import nnls

    counts = seen @ member
    means = z @ member / np.maximum(counts, 1)
    freedom = np.maximum(counts - 1, 0).sum(axis=1)
    terms = np.column_stack([np.ones(len(z)), (means**2).mean(axis=1)])
    usable, coefficients = freedom > 0, np.zeros(2)
    if usable.any():
        observed = (seen * (z - means @ member.T) ** 2).sum(axis=1)[usable] / freedom[usable]
        chance = sampling[usable].mean(axis=1, where=seen[usable])
        # A variance is measured to within a share of itself, so each round weights by the last one's fit.
        for _ in range(4):
            expected = chance + terms[usable] @ coefficients
            coefficients = nnls(terms[usable] / expected[:, None], (observed - chance) / expected)[0]
    return sampling + (terms @ coefficients)[:, None]
