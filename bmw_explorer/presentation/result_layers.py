"""The sets of maps that a result gives, for the page and for the exported figures."""

from collections.abc import Sequence

import numpy as np

from bmw_explorer.presentation.colours import robust_limits
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.results.result import METHODS, Result
from bmw_explorer.settings import VALUE_LABELS


def value_label(result: Result) -> str:
    return VALUE_LABELS[str(result.info["transform"])]


def posterior_layers(result: Result, gene: str) -> list[Layer]:
    parts = (result.layer(name, gene) for name in ("observed", "mean", "sd", "predicted"))
    return _posterior(gene, value_label(result), *parts)


def awaited_layers(observed: Layer) -> list[Layer]:
    """The same four maps while the first fit runs: the observed values, and three that are still grey."""
    unknown = np.full(len(observed.values), np.nan, np.float32)
    return _posterior(observed.title, observed.label, observed.values, unknown, unknown)


def _posterior(
    gene: str, label: str, observed: np.ndarray, mean: np.ndarray, sd: np.ndarray,
    predicted: np.ndarray | None = None,
) -> list[Layer]:  # fmt: skip
    low, high = robust_limits(sd)
    # Without a least span, the colours would make a pattern of differences in the fifth digit.
    span = (low, max(high, 1.3 * low))
    return [
        Layer(f"{gene}: observed", observed, label, group="values"),
        Layer(f"{gene}: posterior mean", mean, label, group="values", predicted=predicted),
        Layer("Uncertainty", sd, "Posterior standard deviation", kind="uncertainty", limits=span),
        Layer("Residual", observed - mean, "Observed − posterior mean", kind="difference"),
    ]


def comparison_layers(result: Result, gene: str, baselines: Sequence[str]) -> list[Layer]:
    """The truth, then each method's prediction set into the observed values, on one colour scale."""
    truth, held_out, label = (
        result.layer("observed", gene),
        result.layer("held_out", gene),
        value_label(result),
    )
    limits = robust_limits(truth)
    layers = [Layer(f"{gene}: truth", truth, label, group="values", limits=limits)]
    for method in ("bmw", *baselines):
        filled = np.where(held_out, result.prediction(method, gene)[0], truth)
        layers.append(Layer(METHODS[method], filled, label, group="values", limits=limits))
    return layers


def gene_layers(result: Result, genes: Sequence[str]) -> list[Layer]:
    """The posterior mean of each gene, on a scale of its own."""
    label = value_label(result)
    return [
        Layer(
            f"{gene}: posterior mean",
            result.layer("mean", gene),
            label,
            predicted=result.layer("predicted", gene),
        )
        for gene in genes
    ]
