"""What a fit says of each value."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.observation import negative_binomial


@dataclass(frozen=True, eq=False)
class Posterior:
    """The latent field's `mean` and `sd`, each (n, p), on the scale of the values.

    `noise`, (p,), is the sd that a new measurement adds. Under `Counts` the field is the expected count, with
    a gamma posterior; a new count is then negative binomial, and `noise` is None.
    `draws` is the number of random draws behind the sds in gaps, and `solved` is false if a solve for the
    missing values stopped short of its tolerance.
    """

    mean: np.ndarray
    sd: np.ndarray
    noise: np.ndarray | None
    draws: int = 0
    solved: bool = True

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The ends, each (n, p), of the central interval for a new measurement or count."""
        if not 0 < level < 1:
            raise BMWError(f"level is {level}. Give a probability between 0 and 1.")
        if self.noise is None:
            return negative_binomial.interval(self.mean, (self.mean / self.sd) ** 2, level)
        reach = (ndtri(0.5 + level / 2) * np.hypot(self.sd, self.noise)).astype(self.mean.dtype)
        return self.mean - reach, self.mean + reach

    def logged(self, factors: np.ndarray | None = None, typical: np.ndarray | None = None) -> "Posterior":
        """A posterior of counts y, on the scale of log(1 + factor · y), with (n,) `factors`.

        The field is then what that transform of a new count is expected to be, given the expected count.
        The noise differs from node to node. It is averaged over those where `typical` is true, or over all.
        """
        if self.noise is not None:
            raise BMWError("Only a posterior of counts can be logged.")
        factors = np.ones(len(self.mean)) if factors is None else np.asarray(factors, float)
        if factors.shape != (len(self.mean),) or not (np.isfinite(factors) & (factors > 0)).all():
            raise BMWError(f"Give a positive factor for each of the {len(self.mean):,} nodes.")
        typical = (
            np.ones(len(factors), bool) if typical is None else checks.mask("typical", typical, len(factors))
        )
        return Posterior(
            *negative_binomial.logged(self.mean, self.sd, factors, typical), self.draws, self.solved
        )

    def levels(self, factors: np.ndarray) -> "Posterior":
        """A posterior of counts as log(1 + factor · expected count), with (n, 1) or (n, p) `factors`.

        Unlike the expected logarithm, this is not lower in a node with few counts. The sd is to first order.
        """
        if self.noise is not None:
            raise BMWError("Only a posterior of counts has levels.")
        factors = np.asarray(factors, self.mean.dtype)
        if factors.shape not in (self.mean.shape, (len(self.mean), 1)) or not (factors > 0).all():
            raise BMWError(
                f"Give a column of positive factors, one for each of the {len(self.mean):,} nodes."
            )
        mean = self.mean * factors
        sd = np.divide(self.sd * factors, 1 + mean)
        return replace(self, mean=np.log1p(mean, out=mean), sd=sd, noise=np.zeros(mean.shape[1]))
