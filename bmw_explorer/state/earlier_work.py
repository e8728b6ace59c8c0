"""Work of formats 1 and 2 keeps its meaning, although the defaults and some genes' names have changed."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bmw_engine import BMWError
from bmw_explorer.analysis import genes
from bmw_explorer.analysis.neighbourhood import neighbourhood
from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result
from bmw_explorer.section import ReadOptions, Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import REGIONS, Shapes, means_regions
from bmw_explorer.state.fits import Fit, Request, in_effect
from bmw_explorer.state.stamps import files_of
from bmw_explorer.state.work import Work

# Their default was the whole of a panel of up to SMALL_PANEL genes, and the best of a larger one.
SMALL_PANEL, FROM_LARGE_PANEL = 500, 300
GENE_SETTINGS = ("genes", "hold_out", "add_genes", "map_genes")
GENE_COLUMNS = ("gene", "parent", "child", "source", "partner", "gene_a", "gene_b")


def options_as_then(options: ReadOptions) -> ReadOptions:
    """They took X unless told otherwise, even where the counts were in a layer."""
    return replace(options, layer=options.layer or "X")


def is_unchanged(section: Section, stamp: str | None, since: float) -> bool:
    """They stamped only an input that is one file. Any other file must be older than the time `since`."""
    return all(
        stamp == f"{status.st_size} {status.st_mtime_ns}"
        if stamp and path == section.path
        else status.st_mtime <= since
        for path, status in files_of(section).items()
    )


def is_placed_alike(section: Section, result: Result, stretch: tuple[float, float] = (1, 1)) -> bool:
    """They took a lattice's indices, and codes for a missing value, for positions like any other."""
    rows = section.cells.get_indexer(result.adata.obs_names)
    return bool((rows >= 0).all()) and np.allclose(section.xy[rows], result.xy * stretch)


def with_todays_genes_and_shapes(section: Section, fit: Fit) -> Fit:
    """The result's file keeps those that it was written with, so this is needed at every load."""
    moved = section.stretch != (1, 1) and is_placed_alike(section, fit.result, section.stretch)
    shapes = _stretched(section, fit.shapes) if moved else fit.shapes
    return replace(fit, result=_with_todays_names(section, fit.result), shapes=shapes)


def work_as_then(work: Work) -> Work:
    """`work` has its fits brought up to date already, and the rest as it was saved."""
    section = work.section
    if section is None:
        return work
    model = next((fit.result for fit in work.fits[::-1] if fit.result.settings.genes is None), None)

    def as_then(request: Request) -> Request:
        shapes = _stretched(section, request.shapes)
        return Request(shapes, settings_as_then(section, Request(shapes, request.settings), model))

    plan = as_then(Request(work.shapes, work.settings))
    same_cells = work.clusters is not None and len(work.clusters.codes) == len(section.cells)
    return replace(
        work,
        shapes=plan.shapes,
        settings=plan.settings,
        lost=work.lost and as_then(work.lost),
        clusters=work.clusters if same_cells else None,
        gene_sets={name: todays_names(section, members) for name, members in work.gene_sets.items()},
        view=_view_as_then(section, work.view),
    )


def settings_as_then(section: Section, request: Request, result: Result | None) -> Settings:
    """Settings that model the same genes. `result` is of a fit that took the default ones, if any."""
    settings = request.settings
    lists = {name: getattr(settings, name) for name in GENE_SETTINGS}
    changes: dict[str, Any] = {
        name: todays_names(section, value) for name, value in lists.items() if isinstance(value, tuple)
    }
    if settings.edges:
        changes["edges"] = [todays_names(section, pair) for pair in settings.edges]
    settings = replace(settings, **changes)
    if settings.genes is not None or not _was_large(section, Request(request.shapes, settings)):
        return settings
    # Names, where there are any, since a new ranking of the genes would take slightly different ones.
    added = set(todays_names(section, result.settings.add_genes)) if result else set()
    names = tuple(gene for gene in result.modelled_genes if gene not in added) if result else ()
    still_there = names and all(gene in section.genes for gene in names)
    return replace(settings, genes=names if still_there else FROM_LARGE_PANEL)


def _view_as_then(section: Section, view: Mapping[str, Any]) -> dict[str, Any]:
    choices = dict(view.get("choices", {}))
    if means_regions(choices.get("network.groups")) and choices["network.groups"] not in section.annotations:
        choices["network.groups"] = REGIONS
    return {**view, "gene": todays_names(section, [view.get("gene", "")])[0], "choices": choices}


def todays_names(section: Section, names: Iterable[str]) -> tuple[str, ...]:
    """A table's column, such as CD3_mean, once gave its gene its whole name. Unknown names stay."""

    def todays(name: str) -> str:
        with suppress(BMWError):
            return name if name in section.genes else str(section.genes[section.gene_positions([name])[0]])
        return name

    return tuple(map(todays, names))


def _was_large(section: Section, request: Request) -> bool:
    """Genes that are constant in the training cells did not count."""
    if len(section.genes) <= SMALL_PANEL:
        return False
    settings = replace(in_effect(request.shapes, request.settings), genes="all", add_genes=())
    with suppress(BMWError):
        cells = neighbourhood(section, request.shapes, settings)
        return len(genes.select(section, cells, settings)[0]) > SMALL_PANEL
    return True


def _stretched(section: Section, shapes: Shapes) -> Shapes:
    return tuple(
        replace(shape, geometry=shapely.transform(shape.geometry, lambda xy: xy * section.stretch))
        for shape in shapes
    )


def _with_todays_names(section: Section, result: Result) -> Result:
    names = dict(zip(result.genes, todays_names(section, result.genes), strict=True))
    if all(old == new for old, new in names.items()) or len(set(names.values())) < len(names):
        return result

    def renamed(old: Iterable[str]) -> np.ndarray:
        return np.array([names.get(name, name) for name in old], object)

    info = {
        key: value.assign(**{name: renamed(value[name]) for name in GENE_COLUMNS if name in value})
        if isinstance(value, pd.DataFrame)
        else value
        for key, value in result.info.items()
    }
    info["held_out_genes"] = renamed(result.held_out_genes)
    var = result.adata.var.set_axis(pd.Index(renamed(result.genes), dtype=object))
    return Result(rebuilt(result.adata, var=var, uns={**result.adata.uns, "bmw": info}))
