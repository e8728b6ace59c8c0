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
from bmw_explorer.exports.methods import CITATION, methods_paragraph
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.chart_style import module_colours
from bmw_explorer.presentation.link_wording import given_line, like_spill, link_table
from bmw_explorer.presentation.network import Network, network_of
from bmw_explorer.presentation.tables import ranking_table
from bmw_explorer.presentation.wording import network_caveats, percent, score_table
from bmw_explorer.results.result import METHODS, Result

DPI = 170
LISTED_LINKS, LISTED_ACROSS = 25, 10


def report_html(catalogue: Catalogue, genes: Sequence[str], monitor: Monitor | None = None) -> bytes:
    """`genes` are the ones whose maps are shown."""
    result, monitor = catalogue.result, monitor or Monitor()
    network, ranking = network_of(result), ranking_table(result)
    link_plots, across = LinkPlots(catalogue), network_of(result, "across_cells").passing()

    def picture(plot: Plot) -> str:
        monitor.check()
        return base64.b64encode(plot.content("png", DPI)).decode()

    template = resources.files("bmw_explorer.exports").joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        result=result,
        source=result.info["source"],
        picture=picture,
        verdict=verdict(result) if len(ranking) else "",
        summary=_method_summary(ranking),
        scores=score_table(ranking),
        hold_out_plots=catalogue.of_hold_out(genes),
        given=given_line(result),
        network_plots=catalogue.networks(),
        link_plots=link_plots.of_strongest(),
        difference_plots=link_plots.of_differences(),
        module_plots=link_plots.of_modules(),
        check_plots=catalogue.checks(),
        across=link_table(network.edges.iloc[across[:LISTED_ACROSS]], "across_cells"),
        across_count=len(across),
        like_spill=int(like_spill(network.edges)[across].sum()),
        gene_plots=catalogue.of_genes(genes),
        caveats=network_caveats(result),
        probable=len(network.passing()) if network.sampled else None,
        disagreeing=int(network.disagree.sum()),
        links=link_table(network.edges.iloc[network.passing()[:LISTED_LINKS]]),
        modules=_modules(network),
        identifiers=pd.DataFrame(result.id_of.items(), columns=["Gene", "Identifier"]),
        settings=_settings(result),
        methods=methods_paragraph(result),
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


def _modules(network: Network) -> list[tuple[str, str, list[str]]]:
    numbers = pd.RangeIndex(1, network.modules.max(initial=0) + 1)
    colours = module_colours(numbers.to_numpy())
    return [
        (f"{number}: {network.grouping.name(number)}", colour, network.members(number))
        for number, colour in zip(numbers, colours, strict=True)
    ]


def _settings(result: Result) -> pd.DataFrame:
    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(value) or "none"
        return "automatic" if value is None else str(value)

    settings = asdict(result.settings)
    settings["edges"] = None if settings["edges"] is None else f"{len(settings['edges']):,} supplied"
    return pd.DataFrame({"Setting": list(settings), "Value": [shown(value) for value in settings.values()]})
