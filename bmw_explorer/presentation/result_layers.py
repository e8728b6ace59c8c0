"""The sets of maps that a result gives, for the page and for the exported figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmw_explorer.analysis.local_links import link_map
from bmw_explorer.analysis.modules import NAMING_GENES, module_map
from bmw_explorer.presentation.colours import robust_limits
from bmw_explorer.presentation.layer import Layer, blended
from bmw_explorer.presentation.network import network_of
from bmw_explorer.presentation.stray_tables import is_doubted
from bmw_explorer.results.result import MEASURES, METHODS, Result
from bmw_explorer.section import Section
from bmw_explorer.settings import VALUE_LABELS

# A link's colour scale reaches at least this many times its map's noise, so that chance stays pale.
NOISE_REACH = 5
# A level's own colour scale spans at least this many of its standard deviations.
LEAST_SPAN = 4
LEAST_STRAY_SCALE = 10.0  # percent
LEVEL_LABEL = "log(1 + expected normalised count)"


def value_label(result: Result) -> str:
    return VALUE_LABELS[str(result.info["transform"])]


def has_levels(result: Result) -> bool:
    """Whether the maps are free of the cells' depth, as those of the counts model are."""
    return "bmw_level" in result.adata.layers


def map_name(result: Result) -> str:
    return "level" if has_levels(result) else "posterior mean"


def map_label(result: Result) -> str:
    return LEVEL_LABEL if has_levels(result) else value_label(result)


def gene_map(result: Result, gene: str) -> Layer:
    """The gene's level, or where there is none its posterior mean."""
    level, limits = result.layer("level", gene), None
    if has_levels(result):
        # On a scale of its own, a flat gene's last digits would look like a pattern.
        low, high = robust_limits(level)
        lacking = max(LEAST_SPAN * float(np.nanmedian(result.layer("level_sd", gene))) - (high - low), 0)
        start = max(low - lacking / 2, 0)
        limits = start, start + high - low + lacking
    title = f"{gene}: {'mapped from the fit' if gene in result.mapped_genes else map_name(result)}"
    return Layer(title, level, map_label(result), limits=limits, predicted=result.layer("predicted", gene))


def posterior_layers(result: Result, gene: str) -> list[Layer]:
    observed = Layer(gene, result.layer("observed", gene), value_label(result))
    return _posterior(
        observed, gene_map(result, gene), result.layer("level_sd", gene), result.layer("residual", gene)
    )


def awaited_layers(observed: Layer) -> list[Layer]:
    """The same four maps while the first fit runs: the observed values, and three that are still grey."""
    unknown = np.full(len(observed.values), np.nan, np.float32)
    return _posterior(
        observed, replace(observed, title=f"{observed.title}: to come", values=unknown), unknown, unknown
    )


def _posterior(observed: Layer, fitted: Layer, sd: np.ndarray, residual: np.ndarray) -> list[Layer]:
    low, high = robust_limits(sd)
    # Without a least span, the colours would make a pattern of differences in the fifth digit.
    span = (low, max(high, 1.3 * low))
    return [
        replace(observed, title=f"{observed.title}: observed", group="values"),
        replace(fitted, group="values", limits=None),
        Layer("Uncertainty", sd, "Posterior standard deviation", kind="uncertainty", limits=span),
        Layer("Residual", residual, "Observed − expected", kind="difference"),
    ]


def measured_counts(result: Result, gene: str) -> Layer:
    if "bmw_counts" in result.adata.layers:
        counts = result.layer("counts", gene)
    else:
        counts = result.layer("observed", gene)
        if result.info["transform"] != "none":
            counts = np.expm1(counts) / np.asarray(result.adata.obsm["bmw_factor"])[:, 0]
    return Layer(f"{gene}: count", counts, "Count", kind="quantity", group="counts")


def count_layers(result: Result, gene: str) -> list[Layer]:
    measured = measured_counts(result, gene)
    title = f"{gene}: expected count{', mapped from the fit' if gene in result.mapped_genes else ''}"
    rate, predicted = result.layer("rate", gene), result.layer("predicted", gene)
    return [measured, replace(measured, title=title, values=rate, predicted=predicted)]


def own_layers(result: Result, gene: str) -> list[Layer]:
    """A modelled gene's counts as measured, and the part of them that is the cell's own."""
    measured = measured_counts(result, gene)
    return [
        replace(measured, title=f"{gene}: measured count"),
        replace(measured, title=f"{gene}: own count", values=result.layer("own", gene)),
    ]


def stray_share_layer(result: Result) -> Layer:
    shares = 100 * result.adata.obs["bmw_stray_share"].to_numpy(float)
    limits = 0.0, max(robust_limits(shares)[1], LEAST_STRAY_SCALE)
    return Layer("Stray share", shares, "% of the cell's transcripts", kind="quantity", limits=limits)


def doubted_layer(result: Result) -> Layer:
    doubted = is_doubted(result)
    names = f"Kept ({np.sum(~doubted):,})", f"Doubted ({np.sum(doubted):,})"
    return Layer("Doubted labels", doubted.astype(float), categories=names, muted=frozenset({0}))


def background_layers(result: Result, gene: str, section: Section) -> list[Layer]:
    """The gene's counts and, if the section has its negative controls, theirs."""
    measured, controls = measured_counts(result, gene), section.controls
    layers = [replace(measured, title=f"{gene}: {np.nanmean(measured.values):.2g} a cell", group=None)]
    rows = section.cells.get_indexer(result.adata.obs_names)
    if controls is not None and (rows >= 0).all():
        background = result.info["background"]
        used = controls.is_probe | (background["kind"] != "negative probes")
        counts = np.asarray(controls.counts @ used.astype(float))[rows]
        title = f"Each control: {background['per_cell']:.2g} a cell"
        layers.append(Layer(title, counts, f"Count of all {used.sum():,} together", kind="quantity"))
    return layers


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
    """The map of each gene, on a scale of its own."""
    return [gene_map(result, gene) for gene in genes]


def together_layer(result: Result, genes: Sequence[str], title: str) -> Layer:
    """The maps of two or three genes, in one."""
    return blended(title, [replace(gene_map(result, gene), title=gene) for gene in genes])


def link_layer(
    result: Result, genes: Sequence[str], measure: str, title: str = "Where the link holds"
) -> Layer:
    mapped = link_map(result, result.genes.get_indexer(genes), measure)
    reach = min(max(robust_limits(mapped.values, symmetric=True)[1], NOISE_REACH * mapped.noise), 1)
    label = f"{MEASURES[measure]}; ±{2 * mapped.noise:.2f} arises by chance"
    return Layer(title, mapped.values, label, kind="difference", limits=(-reach, reach))


def link_layers(result: Result, genes: Sequence[str], measure: str) -> list[Layer]:
    return [
        together_layer(result, genes, f"Both genes: {map_name(result)}s"),
        link_layer(result, genes, measure),
    ]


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
