"""Sentences and worded tables that the page, the figures and the report share."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bmw_explorer.names import counted
from bmw_explorer.presentation.network import MOST_DRAWN, LinkFilter, Network, Shown
from bmw_explorer.results.result import METHODS, Result


def network_caveats(result: Result) -> list[str]:
    """What is approximate or absent in this result's network."""
    caveats = []
    if result.links_from_edges:
        caveats.append(
            "From an older result: each link is its edge's strength, which depends on the order of the genes "
            "and has too narrow an interval. Fit again for links that do not."
        )
    if result.info["stage"] == "vi":
        caveats.append("Approximate: the strengths come from the quick variational stage.")
    if approximation := str(result.info.get("sampler", {}).get("approximation", "")):
        caveats.append(f"Approximate probabilities: {approximation}")
    if len(result.edges) and "sampler" not in result.info:
        caveats.append("No probabilities: they were not worked out, so links are chosen by strength alone.")
    return caveats


def shown_summary(network: Network, choice: LinkFilter, shown: Shown, measure: str = "probability") -> str:
    """How many links are on show, and how many are hidden. `measure` names the `probability` column."""
    eligible = network.passing(choice.probability)
    links = counted(len(eligible), "link" if network.sampled or network.measure != "in_cell" else "candidate")
    if network.measure == "across_cells":
        links += " across cells"
    if network.sampled:
        links += f" with {measure} ≥ {choice.probability:g}"
    hidden = len(np.setdiff1d(eligible, shown.links))
    if shown.own_layout:
        text = f"Around {' and '.join(choice.picked)}: {len(eligible) - hidden:,} of {links}."
    elif hidden:
        added = f", and {shown.extra} more of {choice.picked[0]}" if shown.extra else ""
        text = f"The {len(shown.links) - shown.extra:,} strongest of {links}{added}; {hidden:,} hidden."
    else:
        text = f"{links}; none is hidden." if len(eligible) else f"{links}."
    if len(shown.links) > MOST_DRAWN:
        text += f" The strongest {MOST_DRAWN:,} are drawn."
    if choice.moral:
        drawn = f", of which {len(shown.moral):,} are drawn" if shown.moral_count > len(shown.moral) else ""
        text += f" The moral graph adds {shown.moral_count:,}{drawn}."
    return text


def prediction_parts(result: Result) -> str:
    """What the prediction that is labelled BMW is made of."""
    if result.model != "counts":
        return "“BMW” is the process alone, which draws on the gene's nearby values and its linked genes."
    return (
        "“BMW” is the process (the gene's nearby values) plus a ridge regression on the other genes, "
        "which gives much of the gain."
    )


def percent(share: float) -> str:
    return f"{round(100 * share)}%".replace("-", "−") if math.isfinite(share) else "–"


def with_interval(value: float, low: float, high: float, show: Callable[[float], str]) -> str:
    return show(value) + (f" ({show(low)} to {show(high)})" if math.isfinite(low) else "")


def decimal(value: float, places: int = 2) -> str:
    return f"{value:z.{places}f}".replace("-", "−") if math.isfinite(value) else "–"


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
