"""The engine's model for a request."""

from typing import Any

import numpy as np
import pandas as pd

import bmw_engine
from bmw_engine import BMWError
from bmw_explorer.analysis.genes import given_edges
from bmw_explorer.analysis.transforms import kind_of, kinds_of, totals_of
from bmw_explorer.section import KINDS, Section
from bmw_explorer.settings import Settings

# A cell's type and its strays are judged on at least this many genes, however few are modelled.
GENES_FOR_STRAYS = 200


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
    name: str,
    section: Section,
    settings: Settings,
    genes: np.ndarray,
    cells: np.ndarray,
    training: np.ndarray,
    types: pd.Series | None,
) -> Any:
    """For the modelled `genes`, as positions in the section, in the `cells`, (n,), which have the `types`."""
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
        alone = 0 if types is None else max(GENES_FOR_STRAYS - len(genes), 0)
        rest, kinds = _unmodelled(section, genes, training, alone)
        kinds = np.append(kinds_of(section)[genes], kinds)
        return bmw_engine.Counts(unmodelled=rest[cells], kinds=kinds, types=types, **shared)
    # Genes are measured in the same units, and the result has one scale for all.
    return (bmw_engine.Paper if name == "paper" else bmw_engine.Tissue)(common_scale=True, **shared)


def _unmodelled(
    section: Section, genes: np.ndarray, training: np.ndarray, alone: int
) -> tuple[np.ndarray, np.ndarray]:
    """(n, m) counts of the other genes, and their kinds, (m,).

    The `alone` most abundant in the `training` cells have columns of their own. The rest of each kind are
    added up, if they were measured in every cell.
    """
    others, kinds = np.setdiff1d(np.arange(len(section.genes)), genes), kinds_of(section)
    if not len(others):
        return np.zeros((len(section.xy), 0), np.float32), kinds[:0]
    others = others[np.isfinite(np.asarray(section.values.sum(axis=0, dtype=np.float64)).ravel()[others])]
    abundance = np.asarray(section.values.T @ training.astype(np.float32))[others] if alone else 0 * others
    ranked = others[np.argsort(-abundance, kind="stable")]
    single, summed = np.sort(ranked[:alone]), ranked[alone:]
    groups = np.unique(kinds[summed])
    columns = [section.columns(list(section.genes[single])), totals_of(section, summed, groups)]
    return np.hstack(columns, dtype=np.float32).clip(0), np.append(kinds[single], groups)
