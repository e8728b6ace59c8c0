"""Sentences and worded tables that the page, the figures and the report share."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bmw_explorer.results.network import MOST_DRAWN, LinkFilter, Network, Shown
from bmw_explorer.results.result import METHODS, Result

LINK_MEANING = (
    "Unlike co-expression, a link is an association that remains after allowing for the gene's other "
    "partners and its own spatial pattern; it does not say which gene regulates which."
)


def network_caveats(result: Result) -> list[str]:
    """What is approximate or absent in this result's network."""
    caveats = []
    if result.info["stage"] == "vi":
        caveats.append("Approximate: the strengths come from the quick variational stage.")
    if approximation := str(result.info.get("sampler", {}).get("approximation", "")):
        caveats.append(f"Approximate probabilities: {approximation}")
    if len(result.edges) and "sampler" not in result.info:
        caveats.append("Link probabilities were not worked out, so links are chosen by strength alone.")
    return caveats


def shown_summary(network: Network, choice: LinkFilter, shown: Shown, measure: str = "probability") -> str:
    rule = f"strength ≥ {choice.strength:g}" + (f" and {measure} ≥ {choice.probability:g}" * network.sampled)
    text = (
        f"{len(shown.links):,} of {len(network.edges):,} candidate links ({rule}); "
        f"{len(shown.genes):,} of {len(network.genes):,} genes."
    )
    if choice.focus and choice.picked:
        text += f" Focused on {' and '.join(choice.picked)}."
    if len(shown.links) > MOST_DRAWN:
        text += f" The strongest {MOST_DRAWN:,} are drawn."
    if choice.moral:
        drawn = f", of which {len(shown.moral):,} are drawn" if shown.moral_count > len(shown.moral) else ""
        text += f" The moral graph adds {shown.moral_count:,}{drawn}."
    return text


def percent(share: float) -> str:
    return f"{round(100 * share)}%".replace("-", "−") if math.isfinite(share) else "–"


def with_interval(value: float, low: float, high: float, show: Callable[[float], str]) -> str:
    return show(value) + (f" ({show(low)} to {show(high)})" if math.isfinite(low) else "")


def decimal(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−") if math.isfinite(value) else "–"


def found_in_halves(edges: pd.DataFrame) -> list[str]:
    """For each link, in which halves of the section its probability is above one half."""
    halves = edges[["probability_half_1", "probability_half_2"]].to_numpy(float)
    found = np.where(np.isnan(halves).any(axis=1), 3, (halves > 0.5).sum(axis=1))
    return np.array(["neither", "one", "both", "–"])[found].tolist()


def score_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Rows of a result's `scores`, worded for a reader."""
    reductions = [
        "–"
        if row.method == "one_gene"
        else with_interval(row.reduction, row.reduction_low, row.reduction_high, percent)
        for row in scores.itertuples()
    ]
    columns = {
        "Gene": list(scores["gene"]),
        "Method": [METHODS[method] for method in scores["method"]],
        "Mean squared error": [f"{error:#.3g}" for error in scores["mse"]],
        "Error reduction (90% interval)": reductions,
        "Inside the 90% interval": [percent(share) for share in scores["coverage"]],
    }
    return pd.DataFrame(columns)


def link_table(edges: pd.DataFrame) -> pd.DataFrame:
    """Rows of a result's `edges`, worded for a reader."""
    rows = list(edges.itertuples())
    columns = {
        "Link": [f"{row.parent} – {row.child}" for row in rows],
        "Strength (90% interval)": [
            with_interval(r.strength, r.strength_low, r.strength_high, decimal) for r in rows
        ],
        "Same cell": [decimal(row.same_cell) for row in rows],
        "Neighbourhood": [decimal(row.neighbourhood) for row in rows],
    }
    if edges["probability"].notna().any():
        columns |= {
            "Probability": [
                decimal(row.probability) + " (runs disagree)" * (row.runs_disagree == 1) for row in rows
            ],
            "With half the prior": [decimal(row.probability_half_prior) for row in rows],
            "Halves of the section": found_in_halves(edges),
        }
    return pd.DataFrame(columns)
