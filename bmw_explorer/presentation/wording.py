"""Sentences and worded tables that the page, the figures and the report share."""

import math
from collections.abc import Callable

import pandas as pd

from bmw_explorer.results.result import METHODS, Result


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
