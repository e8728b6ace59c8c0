"""The engine's model for a request."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import bmw_engine
from bmw_engine import BMWError
from bmw_explorer.analysis.genes import given_edges
from bmw_explorer.analysis.transforms import kind_of
from bmw_explorer.section import KINDS, Section
from bmw_explorer.settings import Settings


def model_name(section: Section, settings: Settings, training: np.ndarray) -> str:
    """`settings.model`, with `auto` settled from the `training` cells, (n,)."""
    if settings.model not in ("auto", "counts"):
        return settings.model
    kind = kind_of(section, training)
    if settings.model == "auto":
        return "counts" if kind == "counts" and settings.transform == "auto" else "tissue"
    if kind != "counts":
        advice = "" if kind == "scaled" else ", or if they are counts after all, say so with --kind counts"
        raise BMWError(
            f"The counts model needs counts, and these values look {KINDS[kind]}. Choose the model "
            f"auto{advice}."
        )
    return "counts"


def engine_model(
    name: str, section: Section, settings: Settings, genes: np.ndarray, cells: np.ndarray
) -> Any:
    """For the modelled `genes`, as positions in the section, in the `cells`, (n,)."""
    edges = None
    if settings.edges is not None:
        edges = pd.Index(genes).get_indexer(given_edges(section, settings).ravel()).reshape(-1, 2)
    shared: dict[str, Any] = {
        "edges": edges,
        "most_parents": settings.max_parents,
        "threshold": settings.screen_threshold,
    }
    for option in ("order", "edge_prior", "slab_sd", "sweeps", "exact_limit", "refit"):
        shared[option] = getattr(settings, option)
    if name == "counts":
        return bmw_engine.Counts(unmodelled=_unmodelled(section, genes)[cells], **shared)
    # Genes are measured in the same units, and the result has one scale for all.
    return (bmw_engine.Paper if name == "paper" else bmw_engine.Tissue)(common_scale=True, **shared)


def _unmodelled(section: Section, genes: np.ndarray) -> np.ndarray:
    """(n,) each cell's total over the other genes, of those that were measured in every cell."""
    others = np.setdiff1d(np.arange(len(section.genes)), genes)
    total = np.zeros(len(section.xy))
    steps = 1 if sparse.issparse(section.values) else len(others) * len(total) // 8_000_000 + 1
    for some in np.array_split(others, steps) if len(others) else ():
        block = section.values[:, some]
        whole = np.isfinite(np.asarray(block.sum(axis=0, dtype=np.float64)).ravel())
        total += np.asarray(
            (block if whole.all() else block[:, np.flatnonzero(whole)]).sum(axis=1, dtype=np.float64)
        ).ravel()
    return total.clip(0)
