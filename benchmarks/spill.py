"""Recipes that spoil a planted truth as segmentation and labelling do. None is the engine's own model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from benchmarks.planted import Planted, neighbour_means

TOUCHING = 6


def _with_counts(planted: Planted, counts: np.ndarray, own: np.ndarray) -> Planted:
    """`layers["own"]` keeps the transcripts that stayed in their cell."""
    adata = planted.adata.copy()
    adata.X, adata.layers["own"] = counts.astype(np.float32), own.astype(np.float32)
    return replace(planted, adata=adata)


def _handed_on(
    planted: Planted, receivers: np.ndarray, chances: np.ndarray, random: np.random.Generator
) -> Planted:
    """Each transcript of gene j in cell i goes to `receivers[i, t]` with chance `chances[i, t, j]`."""
    own = planted.adata.X.astype(int)
    arrived, left = np.zeros_like(own), np.ones(own.shape)
    for place in range(receivers.shape[1]):
        moved = random.binomial(own, np.clip(chances[:, place] / left, 0, 1))
        np.add.at(arrived, receivers[:, place], moved)
        own, left = own - moved, np.maximum(left - chances[:, place], 1e-9)
    return _with_counts(planted, own + arrived, own)


def lumpy(planted: Planted, share: float = 0.25, seed: int = 0, by_gene: float = 0.0) -> Planted:
    """A cell gives each of its six nearest a part that is gamma with shape 0.5, and `share` to all six.

    With `by_gene`, genes differ in how readily they leave, by a factor of that log sd, as those of the
    nucleus and of the processes do.
    """
    random, (cells, genes) = np.random.default_rng(seed), planted.adata.shape
    touching = neighbour_means(planted.adata.obsm["spatial"], TOUCHING).indices.reshape(-1, TOUCHING)
    chances = random.gamma(0.5, 2 * share / TOUCHING, (cells, TOUCHING, 1))
    chances = chances * np.exp(by_gene * random.standard_normal(genes) - by_gene**2 / 2)
    return _handed_on(
        planted, touching, chances / np.maximum(chances.sum(axis=1, keepdims=True) / 0.9, 1), random
    )


def overlapping(planted: Planted, share: float = 0.1, seed: int = 0) -> Planted:
    """A `share` of the cells lie over an unseen cell of any type, and get up to half of its transcripts."""
    random, own = np.random.default_rng(seed), planted.adata.X.astype(int)
    parts = (random.random(len(own)) < share) * random.uniform(0, 0.5, len(own))
    return _with_counts(
        planted, own + random.binomial(own[random.permutation(len(own))], parts[:, None]), own
    )


def geometric(planted: Planted, spread: float = 0.3, shift: float = 0.25, seed: int = 0) -> Planted:
    """Scatter each cell's transcripts about it, and give each to the nearest of the shifted centres.

    The scatter is an ellipse of random direction. The unit of length is the way to the third nearest cell.
    """
    random, counts = np.random.default_rng(seed), sparse.coo_array(planted.adata.X)
    xy = np.asarray(planted.adata.obsm["spatial"], float)[:, :2]
    spacing = cKDTree(xy).query(xy, 4)[0][:, -1:]
    cells, genes = (np.repeat(index, counts.data.astype(int)) for index in counts.coords)
    offsets = (random.standard_normal((len(cells), 2)) @ [1.3, 0.6j]) * np.exp(
        2j * np.pi * random.random(len(xy))
    )[cells]
    places = xy[cells] + spread * spacing[cells] * np.column_stack([offsets.real, offsets.imag])
    owners = cKDTree(xy + shift * spacing * random.standard_normal(xy.shape) / np.sqrt(2)).query(places)[1]
    tally = [
        sparse.coo_array((kept * 1.0, (owners, genes)), counts.shape)
        for kept in (owners >= 0, owners == cells)
    ]
    return _with_counts(planted, *(each.toarray() for each in tally))


def mislabelled(planted: Planted, share: float = 0.05, seed: int = 0) -> Planted:
    """A `share` of the cells get the label of a cell of another type. `obs["true_type"]` keeps theirs."""
    random, adata = np.random.default_rng(seed + 1000), planted.adata.copy()
    true = adata.obs["cell_type"].to_numpy(object)
    labels, wrong = true.copy(), random.random(len(true)) < share
    for _ in range(50):
        unchanged = wrong & (labels == true)
        labels[unchanged] = random.choice(true, unchanged.sum())
    adata.obs["true_type"], adata.obs["cell_type"] = pd.Categorical(true), pd.Categorical(labels)
    return replace(planted, adata=adata)


RECIPES: dict[str, Callable[[Planted, int], Planted]] = {
    "None": lambda planted, seed: planted,
    "Lumpy, 25%": lambda planted, seed: lumpy(planted, seed=seed),
    "Wrong labels, 5%": lambda planted, seed: mislabelled(planted, seed=seed),
    "Both": lambda planted, seed: mislabelled(lumpy(planted, seed=seed), seed=seed),
    "Geometric": lambda planted, seed: geometric(planted, seed=seed),
    "Lumpy, uneven genes": lambda planted, seed: lumpy(planted, seed=seed, by_gene=0.5),
    "Cells out of the plane": lambda planted, seed: overlapping(planted, seed=seed),
}
