"""A posterior as the result's layers, on the scale of the values analysed, whichever the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bmw_explorer.analysis.preparation import Prepared
from bmw_explorer.analysis.transforms import LEAST_LIBRARY_SHARE, Transform, kinds_of, totals_of

if TYPE_CHECKING:
    from bmw_engine import Posterior


@dataclass(frozen=True, eq=False)
class MapLayers:
    """The result's `layers`, and the sd, (p,), that a new measurement adds to them."""

    layers: dict[str, np.ndarray]
    noise: np.ndarray

    @classmethod
    def of(
        cls, posterior: "Posterior", transform: Transform, typical: np.ndarray, factors: np.ndarray | None
    ) -> "MapLayers":
        """For counts, the noise is that of the cells where `typical`, (n,), is true.

        `factors`, (n, 1) or (n, p), turn expected counts into levels.
        """
        if posterior.noise is not None:
            return cls({"bmw_mean": posterior.mean, "bmw_sd": posterior.sd}, posterior.noise)
        layers = {"bmw_rate": posterior.mean}
        if factors is not None:
            levels = posterior.levels(factors)
            layers |= {"bmw_level": levels.mean, "bmw_level_sd": levels.sd}
        if transform.name == "none":
            noise = np.sqrt(posterior.mean[typical].mean(axis=0))
            return cls({"bmw_mean": posterior.mean.copy(), "bmw_sd": posterior.sd, **layers}, noise)
        logged = posterior.logged(transform.factors, typical)
        return cls({"bmw_mean": logged.mean, "bmw_sd": logged.sd, **layers}, np.asarray(logged.noise))


def level_factors(prepared: Prepared, rates: np.ndarray) -> np.ndarray:
    """(n, G) for each kind of feature, a typical cell's expected total over each cell's.

    The totals are of the modelled genes' `rates`, (n, p), and of the other genes' counts, denoised. Like
    those of `X`, they leave out the held-out genes. Where too little remains to measure a depth, the factors
    are 1.
    """
    section, kinds, training = prepared.section, kinds_of(prepared.section), ~prepared.hidden
    others, groups = np.setdiff1d(np.arange(len(kinds)), prepared.genes), np.arange(kinds.max() + 1)
    rest = totals_of(section, others, groups)[prepared.cells.in_region].clip(0)
    members = (kinds[prepared.genes][:, None] == groups).astype(np.float32)
    whole = rest[training].sum(axis=0) + training.astype(np.float32) @ rates @ members
    members[prepared.held_out] = 0
    modelled = rates @ members
    totals = np.maximum(modelled + _denoised(rest, modelled, training), 0.5)
    measurable = (totals[training].sum(axis=0) >= LEAST_LIBRARY_SHARE * whole) & (np.bincount(kinds) >= 3)
    return np.where(measurable, np.median(totals[training], axis=0) / totals, 1).astype(np.float32)


def _denoised(counts: np.ndarray, beside: np.ndarray, training: np.ndarray) -> np.ndarray:
    """The gamma posterior means of (n, G) `counts`, whose prior means are in proportion to `beside`."""
    beside = beside + 1e-6
    usual = beside * counts[training].sum(axis=0) / beside[training].sum(axis=0)
    excess = ((counts - usual) ** 2 - usual)[training].sum(axis=0)
    dispersions = excess.clip(0) / np.maximum((usual[training] ** 2).sum(axis=0), 1e-20)
    return usual * (1 + dispersions * counts) / (1 + dispersions * usual)


def factors_for(factors: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The columns of `level_factors` that genes of the `kinds` need."""
    return factors if factors.shape[1] == 1 else factors[:, kinds]
