"""Simulated counts on real cells in which links hold on one side only, or transcripts spill."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from benchmarks.planted import Planted, neighbour_means, plant

TOUCHING = 6


def plant_one_sided(
    real: ad.AnnData,
    one_sided: Sequence[float],
    everywhere: Sequence[float],
    kind: str = "links",
    **options: Any,
) -> Planted:
    """As `plant`, but the first of its `links`, or `across`, hold only where `obs["side"]` is "left"."""
    left, right = (
        plant(real, **{kind: [*first, *everywhere], **options})
        for first in (one_sided, np.zeros(len(one_sided)))
    )
    adata, x = left.adata, left.adata.obsm["spatial"][:, 0]
    on_right = x > np.median(x)
    adata.X[on_right] = right.adata[on_right, adata.var_names].X
    adata.obs["side"] = pd.Categorical(np.where(on_right, "right", "left"))
    return left


def spilled(planted: Planted, share: float, seed: int = 0) -> Planted:
    """Each transcript goes, with chance `share`, to one of the six cells nearest to its own."""
    random, adata = np.random.default_rng(seed), planted.adata.copy()
    touching = neighbour_means(adata.obsm["spatial"], TOUCHING).indices.reshape(-1, TOUCHING)
    leaving = random.binomial(adata.X.astype(int), share)
    adata.X -= leaving
    for place, receivers in enumerate(touching.T):
        moved = random.binomial(leaving, 1 / (TOUCHING - place))
        np.add.at(adata.X, receivers, moved)
        leaving -= moved
    return replace(planted, adata=adata)
