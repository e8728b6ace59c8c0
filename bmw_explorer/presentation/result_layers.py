"""The sets of maps that a result gives, for the page and for the exported figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmw_explorer.analysis.local_links import link_map
from bmw_explorer.analysis.modules import NAMING_GENES, module_map
from bmw_explorer.presentation.colours import robust_limits
from bmw_explorer.presentation.layer import Layer, blended
from bmw_explorer.presentation.network import network_of
from bmw_explorer.results.result import MEASURES, METHODS, Result
from bmw_explorer.settings import VALUE_LABELS

# A link's colour scale reaches at least this many times its map's noise, so that chance stays pale.
NOISE_REACH = 5


def value_label(result: Result) -> str:
    return VALUE_LABELS[str(result.info["transform"])]


def posterior_layers(result: Result, gene: str) -> list[Layer]:
    parts = (result.layer(name, gene) for name in ("observed", "mean", "sd", "predicted"))
    layers = _posterior(gene, value_label(result), *parts)
    if gene in result.mapped_genes:
        layers[1] = replace(layers[1], title=f"{gene}: mapped from the fit")
    return layers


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
            f"{gene}: {'mapped from the fit' if gene in result.mapped_genes else 'posterior mean'}",
            result.layer("mean", gene),
            label,
            predicted=result.layer("predicted", gene),
        )
        for gene in genes
    ]


def together_layer(result: Result, genes: Sequence[str], title: str) -> Layer:
    """The posterior means of two or three genes, in one map."""
    channels = [
        Layer(
            gene,
            result.layer("mean", gene),
            predicted=unseen if (unseen := result.layer("predicted", gene)).any() else None,
        )
        for gene in genes
    ]
    return blended(title, channels)


def link_layer(
    result: Result, genes: Sequence[str], measure: str, title: str = "Where the link holds"
) -> Layer:
    mapped = link_map(result, result.genes.get_indexer(genes), measure)
    reach = min(max(robust_limits(mapped.values, symmetric=True)[1], NOISE_REACH * mapped.noise), 1)
    label = f"{MEASURES[measure]}; ±{2 * mapped.noise:.2f} arises by chance"
    return Layer(title, mapped.values, label, kind="difference", limits=(-reach, reach))


def link_layers(result: Result, genes: Sequence[str], measure: str) -> list[Layer]:
    return [together_layer(result, genes, "Both genes: posterior means"), link_layer(result, genes, measure)]


def changed_link_layers(fits: dict[str, Result], genes: Sequence[str], measure: str) -> list[Layer]:
    """One pair's map in each of the named fits, on one scale. Each has its own fit's cells."""
    layers = [link_layer(result, genes, measure, name) for name, result in fits.items()]
    reach = max(layer.limits[1] for layer in layers if layer.limits)
    return [replace(layer, limits=(-reach, reach)) for layer in layers]


def module_layer(result: Result, module: int) -> Layer:
    modules = network_of(result).grouping
    values = module_map(result, modules.members(module))
    return Layer(f"{module}: {modules.name(module)}", values, "Mean of its genes, standardised", "quantity")


def module_layers(result: Result, module: int) -> list[Layer]:
    leading = network_of(result).members(module)[:NAMING_GENES]
    return [
        replace(module_layer(result, module), title=f"Module {module}"),
        together_layer(result, leading, "Its leading genes"),
    ]
