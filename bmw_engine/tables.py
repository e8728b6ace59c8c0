"""The tables that a fit gives."""

import numpy as np
import pandas as pd

from bmw_engine.hold_out import Hidden
from bmw_engine.links import Weighed
from bmw_engine.models import Model
from bmw_engine.sampler.probabilities import Sampled
from bmw_engine.summaries import Summary

# The paper's threshold on n_eff for a nugget that the data identify.
FEWEST_NUGGET_MODES = 5
DISAGREEMENT = 0.2
MOST_SOURCES = 10
STRENGTHS = ("strength", "strength_low", "strength_high", "same_cell", "neighbourhood")
PROBABILITIES = tuple(
    f"probability{end}" for end in ("", "_run_1", "_run_2", "_half_prior", "_half_1", "_half_2")
)


def columns(summary: Summary, center: np.ndarray, scale: np.ndarray, model: Model) -> pd.DataFrame:
    table = {"center": center, "scale": scale}
    table |= {name: getattr(summary.parameters, name) for name in ("kappa", "alpha", "tau", "sigma")}
    table |= {
        name: getattr(summary, name)
        for name in ("variance", "total_variance", "microergodic", "n_eff", "range")
    }
    modes = table["n_eff"] if model.own_nuggets else np.full(len(center), table["n_eff"].sum())
    return pd.DataFrame(table | {"nugget_identified": modes >= FEWEST_NUGGET_MODES})


def edges(
    summary: Summary,
    information: list[np.ndarray],
    screened: np.ndarray,
    model: Model,
    sampled: Sampled | None = None,
    weighed: Weighed | None = None,
) -> pd.DataFrame:
    parameters, graph = summary.parameters, summary.parameters.graph
    strengths = summary.strengths(sampled.posterior.draws if sampled else None, information, model.slab_sd)
    chances, record = _probabilities(graph.edges, model, sampled, weighed)
    table = pd.DataFrame(
        {
            "parent": graph.parents,
            "child": graph.children,
            "b": parameters.b,
            "c": parameters.c,
            **dict(zip(STRENGTHS, strengths, strict=True)),
            "screen": screened,
            **dict(zip(PROBABILITIES, chances, strict=True)),
            "runs_disagree": np.abs(chances[1] - chances[2]) > DISAGREEMENT,
        }
    )
    if record:
        table["link_probability"] = weighed.probability if weighed else chances[0]
        table.attrs = record
    return table


def _probabilities(
    edges: int, model: Model, sampled: Sampled | None, weighed: Weighed | None
) -> tuple[np.ndarray, dict[str, object]]:
    """The `PROBABILITIES`, (6, E), and the record of how they were found."""
    chances = np.full((len(PROBABILITIES), edges), np.nan)
    if not sampled and not weighed:
        return chances, {}
    record: dict[str, object] = {
        "links": "measured" if weighed else "sampled",
        "approximation": sampled.approximation if sampled else "",
        "sweeps": model.sweeps if sampled else 0,
        "evidence": 1.0,
        "refitted": sampled.refitted if sampled else False,
        "exchange_rate": sampled.posterior.exchange_rate if sampled else np.nan,
    }
    if sampled:
        posterior, record["edge_prior"] = sampled.posterior, sampled.prior
        chances = np.vstack([posterior.probability, posterior.by_run, posterior.half_prior, sampled.halves])
    if weighed:
        chances[4:], record["link_prior"] = weighed.halves, weighed.prior
        if not model.has_likelihood:
            chances[0], chances[3], record["edge_prior"] = (
                weighed.probability,
                weighed.half_prior,
                weighed.prior,
            )
        if not sampled:
            chances[1:3] = weighed.probability
    return chances, record


def sources(summary: Summary, hidden: Hidden) -> pd.DataFrame:
    shares, signs = summary.borrowing(hidden.genes, hidden.in_turn)
    best = np.argsort(-shares, axis=1, kind="stable")[:, :MOST_SOURCES]
    rows, ranks = np.nonzero(np.take_along_axis(shares, best, axis=1) > 1e-4)
    found = best[rows, ranks]
    return pd.DataFrame(
        {
            "column": hidden.genes[rows],
            "source": found,
            "share": shares[rows, found].astype(float),
            "sign": np.where(signs[rows, found] < 0, -1, 1),
        }
    )
