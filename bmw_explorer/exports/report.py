"""One HTML file with a result's figures, scores, settings and methods, which needs nothing else to open."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from bmw_engine import Monitor
from bmw_explorer.analysis.scores import verdict
from bmw_explorer.exports import repeat
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.exports.methods import CITATION, methods_paragraphs
from bmw_explorer.exports.plot import Plot
from bmw_explorer.exports.stray_plots import stray_plots
from bmw_explorer.presentation import link_wording, module_wording, stray_tables
from bmw_explorer.presentation.chart_style import module_colours
from bmw_explorer.presentation.link_wording import given_line, link_table, network_caveats
from bmw_explorer.presentation.network import Network
from bmw_explorer.presentation.tables import ranking_table
from bmw_explorer.presentation.wording import percent, prediction_parts, score_table
from bmw_explorer.results.result import ARTEFACT, METHODS, Result

DPI = 170
LISTED_LINKS, LISTED_OTHERS = 25, 10


def report_html(catalogue: Catalogue, genes: Sequence[str], monitor: Monitor | None = None) -> bytes:
    """`genes` are the ones whose maps are shown."""
    result, monitor = catalogue.result, monitor or Monitor()
    network, ranking = catalogue.links(), ranking_table(result)
    link_plots, across = LinkPlots(catalogue), catalogue.links("across_cells")
    gene_sets, known = catalogue.references.gene_sets, catalogue.references.known_pairs
    artefacts = network.edges.iloc[network.ranked].loc[lambda links: links["verdict"] == ARTEFACT]

    def picture(plot: Plot) -> str:
        monitor.check()
        return base64.b64encode(plot.content("png", DPI)).decode()

    template = resources.files("bmw_explorer.exports").joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        result=result,
        source=result.info["source"],
        picture=picture,
        outcome=verdict(result) if len(ranking) else "",
        made_of=prediction_parts(result),
        summary=_method_summary(ranking),
        scores=score_table(ranking),
        hold_out_plots=catalogue.of_hold_out(genes),
        given=given_line(result),
        network_plots=catalogue.networks(),
        link_plots=link_plots.of_strongest(),
        difference_plots=link_plots.of_differences(),
        module_plots=link_plots.of_modules(),
        check_plots=catalogue.checks(),
        across=_best_links(across, LISTED_OTHERS),
        artefacts=link_table(artefacts[:LISTED_OTHERS]).assign(
            Reason=list(artefacts["reason"][:LISTED_OTHERS])
        ),
        known="" if known is None else module_wording.known_summary(result, network, known),
        stray_plots=stray_plots(catalogue, genes),
        strays=_strays(result),
        gene_plots=catalogue.of_genes(genes),
        caveats=network_caveats(result),
        verdicts=link_wording.verdicts_sentence(network),
        links=_best_links(network, LISTED_LINKS),
        modules=_modules(catalogue),
        enrichment=""
        if gene_sets is None
        else module_wording.enrichment_summary(gene_sets.enrichment(result)),
        identifiers=pd.DataFrame(result.id_of.items(), columns=["Gene", "Identifier"]),
        settings=_settings(result),
        methods=methods_paragraphs(result, catalogue.references),
        citation=CITATION,
        command=repeat.command(result),
        python=repeat.python_lines(result),
    )
    return page.encode()


def _method_summary(scores: pd.DataFrame) -> pd.DataFrame:
    lowest = scores["mse"] == scores.groupby("gene")["mse"].transform("min")
    rows = [
        (
            METHODS[method],
            percent(own["reduction"].mean()),
            percent(own["coverage"].mean()),
            lowest[own.index].sum(),
        )
        for method, own in scores.groupby("method", sort=False)
    ]
    columns = ["Method", "Mean error reduction", "Inside the 90% interval", "Genes with the lowest error"]
    return pd.DataFrame(rows, columns=columns)


def _best_links(network: Network, most: int) -> pd.DataFrame:
    """The firm links first, and after them the tentative."""
    return link_table(network.edges.iloc[network.best_first[: min(most, len(network.passing()))]])


def _strays(result: Result) -> dict[str, Any]:
    """The words and tables on what the correction changed, as far as the result has them."""
    parts: dict[str, Any] = {}
    if "removed_links" in result.info:
        parts["removed_summary"] = link_wording.removed_summary(result)
        parts["removed"] = link_wording.removed_table(result.info["removed_links"][:LISTED_LINKS])
    if stray_tables.has_strays(result):
        changes = stray_tables.label_changes(result)[:LISTED_OTHERS]
        parts["changes"] = changes.set_axis(
            ["Given label", "Type that the fit used", "Cells"], axis="columns"
        )
    return parts


def _modules(catalogue: Catalogue) -> list[dict[str, Any]]:
    modules, gene_sets = catalogue.links().grouping, catalogue.references.gene_sets
    enrichment = None if gene_sets is None else gene_sets.enrichment(catalogue.result)
    rich = set() if enrichment is None else set(enrichment.significant["module"])
    missing, numbers = module_wording.missing_type_sentences(catalogue.result), modules.table["module"]
    return [
        {
            "name": f"{number}: {modules.name(number)}",
            "colour": colour,
            "members": modules.members(number),
            "missing_type": missing.get(number, ""),
            "sets": module_wording.enrichment_sentence(enrichment, number)
            if enrichment and number in rich
            else "",
        }
        for number, colour in zip(numbers, module_colours(numbers.to_numpy()), strict=True)
    ]


def _settings(result: Result) -> pd.DataFrame:
    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(value) or "none"
        return "automatic" if value is None else str(value)

    settings = asdict(result.settings)
    settings["edges"] = None if settings["edges"] is None else f"{len(settings['edges']):,} supplied"
    if settings["named_clusters"]:
        settings["named_clusters"] = f"as in {repeat.CLUSTERS_FILE}"
    return pd.DataFrame({"Setting": list(settings), "Value": [shown(value) for value in settings.values()]})
