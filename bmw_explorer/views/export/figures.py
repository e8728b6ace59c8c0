"""The figures that the Export tab offers: what the other tabs show, and the result's own."""

from dataclasses import replace

import numpy as np

from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.exports.maps import MapLook, layer_table, map_figure
from bmw_explorer.exports.plot import Plot
from bmw_explorer.exports.stray_plots import stray_plots
from bmw_explorer.names import shortened
from bmw_explorer.section import Section
from bmw_explorer.state.store import Store
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.references import references_of
from bmw_explorer.views.tab import TITLES

AS_ON_SCREEN = "Maps as in the"


def page_look(store: Store) -> MapLook:
    section = store.source.section
    image = section.image if store.view.histology else None
    return MapLook(
        store.view.colour_map,
        store.view.colour_range,
        store.view.flip,
        section.units,
        image,
        store.view.opacity,
    )


def offered_plots(store: Store) -> dict[str, Plot]:
    """By the label under which each is offered."""
    plots: list[Plot] = []
    if store.chosen.result is not None:
        plots += Catalogue(store.chosen.result, page_look(store)).of_genes([store.view.gene])
    elif store.source.section is not None:
        plots.append(_observed(store, store.source.section, store.view.gene))
    if store.fitting.result is not None:
        catalogue = Catalogue(store.fitting.result, page_look(store), references_of(store))
        plots += [*catalogue.of_network(), *LinkPlots(catalogue).of_modules()]
        plots += stray_plots(catalogue, [store.view.gene])
        plots += catalogue.of_hold_out([store.view.gene])
    # A tab's own version of a plot, with its filters and zoom, takes the place of the standard one.
    by_name = {plot.name: plot for plot in plots}
    by_name |= {plot.name: plot for offer in store.on_show.plots.values() for plot in offer()}
    offered = {plot.title: plot for plot in by_name.values()}
    for key, maps in store.on_show.maps.items():
        if plot := _as_on_screen(store, key, maps):
            # A hidden tab may still show an earlier gene, so the label names what is in the figure.
            offered[f"{AS_ON_SCREEN} {TITLES[key]} tab: {shortened(maps.layers[0].title, 40)}"] = plot
    return offered


def _observed(store: Store, section: Section, gene: str) -> Plot:
    """What there is to save of a gene that has no maps from a fit."""
    shapes, look, transform = store.plan.shapes, page_look(store), store.plan.settings.transform
    names = {}
    if section.gene_ids is not None:
        names = {"gene": gene, "gene_id": section.gene_ids[section.genes.get_loc(gene)]}
    return Plot(
        f"observed_{gene}",
        f"Observed values of {gene}",
        "As measured: no fit has a part in this map.",
        lambda dpi: map_figure(section.xy, [gene_layer(section, gene, transform)], shapes, look, dpi),
        lambda: layer_table(section.cells, section.xy, [gene_layer(section, gene, transform)]).assign(
            **names
        ),
        "simulated data" if section.simulated else "",
    )


def _as_on_screen(store: Store, key: str, maps: LinkedMaps) -> Plot | None:
    # A fit of a region has fewer cells than its section.
    source = (
        store.source.section
        if key == "tissue" or store.fitting.result is None
        else store.fitting.result.section
    )
    if maps.raster is None or not maps.layers or not np.array_equal(maps.raster.xy, source.xy):
        return None
    xy, layers, shapes = maps.raster.xy, maps.layers, maps.shapes
    look = page_look(store)
    if maps.window is not None:
        part = maps.window.part_within(*maps.raster.bounds)
        look = replace(look, view=(part.x_range, part.y_range))
    return Plot(
        f"{key}_maps",
        source.name,
        f"With the colours and the zoom of the {TITLES[key]} tab.",
        lambda dpi: map_figure(xy, layers, shapes, look, dpi),
        lambda: layer_table(source.cells, xy, layers),
        "simulated data" if source.simulated else "",
    )
