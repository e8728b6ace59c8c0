"""A whole fit. The dashboard, the command line and the Python API all come through here."""

from collections.abc import Callable
from functools import partial

import numpy as np

import bmw_engine
from bmw_engine import Monitor
from bmw_explorer.analysis import genes
from bmw_explorer.analysis.assembly import assemble, with_probabilities
from bmw_explorer.analysis.derived_labels import with_named
from bmw_explorer.analysis.estimate import estimate
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.analysis.mapped_genes import genes_to_map, map_genes
from bmw_explorer.analysis.preparation import Prepared, check_request, prepare
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

# Runs the sampler on a fit whose maps are done, and gives the whole result.
Finish = Callable[[Monitor], Result]


def fit_section(
    section: Section,
    shapes: Shapes,
    settings: Settings,
    *,
    monitor: Monitor | None = None,
    on_preview: Callable[[Result], None] | None = None,
    on_maps: Callable[[Finish], None] | None = None,
) -> Result:
    """Raises `BMWError` or `Cancelled`.

    `on_preview` is given the variational result, without scores, and the refined one too if the sampler is
    still to run. It does not change the final numbers. Just before that second one, `on_maps` is given the
    rest of the work, which can be called again after a cancel.
    """
    monitor = monitor or Monitor()
    estimate(section, shapes, settings).refuse_if_too_large()
    section = with_named(section, shapes, settings, monitor.part(0, 0, "Preparing annotations"))
    monitor.part(0, 0.01, "Joining neighbours")
    cells, notes = check_request(section, shapes, settings)
    monitor.part(0.01, 0.03, "Choosing genes")
    chosen, choice_notes = genes.select(section, cells, settings)
    further = genes_to_map(section, cells, settings, chosen)
    prepared = prepare(section, shapes, settings, cells, chosen)
    notes = [*section.notes, *notes, *choice_notes, *prepared.notes]

    sampling = settings.edge_probabilities and _may_sample(prepared)
    fitted_at = 0.7 if sampling else 1
    fitting = monitor.part(0.03, fitted_at, "Preparing the values")
    modelling = fitting.part(0, 0.6 if further else 1)

    def preview(first: "bmw_engine.Fitted") -> None:
        if on_preview is not None:
            on_preview(with_link_summaries(assemble(prepared, first, notes, monitor.quiet(), scored=False)))

    fitted = bmw_engine.fit(
        cells.graph,
        prepared.values,
        prepared.model,
        covariates=prepared.covariates,
        hold_out=prepared.hold_out,
        refine=settings.stage == "refine",
        seed=settings.seed,
        monitor=modelling.part(0, 0.75),
        on_preview=preview if on_preview else None,
    )
    result = assemble(prepared, fitted, notes, modelling.part(0.75, 1, "Making maps"))
    if further:
        result = map_genes(section, result, further, fitting.part(0.6, 1, "Mapping further genes"))
    if settings.edge_probabilities and len(result.edges):
        if sampling and on_preview is not None:
            result = with_link_summaries(result)
        if sampling and on_maps is not None:
            on_maps(partial(_finished, result, fitted))
        if sampling and on_preview is not None:
            on_preview(result)
        edges = fitted.edge_probabilities(monitor.part(fitted_at, 1, "Edge probabilities"))
        # The fit holds several copies of the values, and the modules need the room.
        del fitted
        result = with_probabilities(result, edges)
    else:
        result = with_link_summaries(result)
    monitor.part(1, 1, "Finished")
    return result


def _may_sample(prepared: Prepared) -> bool:
    """Otherwise the probabilities follow at once from what is measured of the links."""
    model, refined = prepared.model, prepared.settings.stage == "refine"
    return bool(model.has_likelihood or model.tunes_sampler or not refined or np.isnan(prepared.values).any())


def _finished(result: Result, fitted: "bmw_engine.Fitted", monitor: Monitor) -> Result:
    return with_probabilities(result, fitted.edge_probabilities(monitor.part(0, 1, "Edge probabilities")))
