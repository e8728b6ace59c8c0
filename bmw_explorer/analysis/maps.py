"""A posterior on the scale of the values analysed, whichever the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bmw_explorer.analysis.transforms import Transform

if TYPE_CHECKING:
    from bmw_engine import Posterior


@dataclass(frozen=True, eq=False)
class Maps:
    """The result's `layers`, and the sd, (p,), that a new measurement adds to them."""

    layers: dict[str, np.ndarray]
    noise: np.ndarray

    @classmethod
    def of(cls, posterior: "Posterior", transform: Transform, typical: np.ndarray) -> "Maps":
        """For counts, the noise is that of the cells where `typical`, (n,), is true."""
        if posterior.noise is not None:
            return cls({"bmw_mean": posterior.mean, "bmw_sd": posterior.sd}, posterior.noise)
        if transform.name == "none":
            mean, sd, noise = (
                posterior.mean.copy(),
                posterior.sd,
                np.sqrt(posterior.mean[typical].mean(axis=0)),
            )
        else:
            logged = posterior.logged(transform.factors, typical)
            mean, sd, noise = logged.mean, logged.sd, np.asarray(logged.noise)
        return cls({"bmw_mean": mean, "bmw_sd": sd, "bmw_rate": posterior.mean}, noise)
