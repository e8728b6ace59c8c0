"""The panels under the maps: one gene's scores, and all genes' ranking."""

from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter

from bmw_explorer.analysis.scores import calibration
from bmw_explorer.presentation.chart_style import METHOD_COLOURS
from bmw_explorer.presentation.tables import borrowed_table, prediction_table, ranking_table
from bmw_explorer.presentation.wording import score_table
from bmw_explorer.results.result import METHODS, Result
from bmw_explorer.views import charts
from bmw_explorer.views.cokriging.charts import BorrowedChart, CalibrationChart, ReductionChart, TruthChart
from bmw_explorer.views.parts import line, markup

SCORES_STYLE = """
table { width: 100%; border-collapse: collapse; font-size: 12px; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 4px; border-bottom: 1px solid #88888844; text-align: right; overflow-wrap: normal; }
th { font-weight: 400; opacity: 0.72; line-height: 1.2; vertical-align: bottom; }
td { white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
.best { font-weight: 700; }
"""


def heading(text: str) -> pn.pane.HTML:
    return markup(f"<b>{escape(text)}</b>", margin=(2, 10, 0, 10))


def method_name(method: str) -> str:
    return f'<span style="color: {METHOD_COLOURS[method]}">●</span> {METHODS[method]}'


class GenePanel:
    def __init__(self) -> None:
        self._scores, self._lenders = markup(margin=(0, 10)), heading("")
        self._scores.stylesheets = [*self._scores.stylesheets, SCORES_STYLE]
        self._truth, self._calibration, self._borrowed = TruthChart(), CalibrationChart(), BorrowedChart()
        self._borrowed_pane = charts.in_pane(self._borrowed.plot)
        self.layout = charts.row(
            charts.column(self._scores, share=1.85),
            charts.column(heading("Predicted, with 90% bars"), charts.in_pane(self._truth.plot)),
            charts.column(heading("Calibration"), charts.in_pane(self._calibration.plot)),
            charts.column(self._lenders, self._borrowed_pane),
        )

    def show(self, result: Result, gene: str, baseline: str) -> None:
        self._scores.object = _scores_html(result.scores[result.scores["gene"] == gene])
        self._truth.show(_with_intervals(result, gene), baseline)
        self._calibration.show(calibration(result, gene))
        borrowed = borrowed_table(result, gene)
        self._borrowed.show(borrowed)
        self._borrowed_pane.visible = not borrowed.empty
        alone = line(
            "No gene: it has no links, so only its own values around the hold-out were used.", "hint"
        )
        self._lenders.object = "<b>Borrowed most from</b>" + (alone if borrowed.empty else "")


def _with_intervals(result: Result, gene: str) -> pd.DataFrame:
    """Results from before the counts model have no intervals of their own."""
    column, hidden = result.held_out_genes.index(gene), result.layer("held_out", gene)
    slots = [slot for slot in ("bmw_low", "bmw_high") if slot in result.adata.obsm]
    return prediction_table(result, gene).assign(
        **{slot: np.asarray(result.adata.obsm[slot])[hidden, column] for slot in slots}
    )


def _scores_html(scores: pd.DataFrame) -> str:
    words = score_table(scores).drop(columns=["Gene", "Method"])
    head = "".join(f"<th>{title}</th>" for title in ("Method", *words.columns))
    body = "".join(
        f'<tr class="{"best" if error == scores["mse"].min() else ""}"><td>{method_name(method)}</td>'
        + "".join(f"<td>{cell}</td>" for cell in cells)
        + "</tr>"
        for method, error, cells in zip(scores["method"], scores["mse"], words.to_numpy(), strict=True)
    )
    hint = line("The lowest error is in bold. Honest intervals hold about 90% of the true values.", "hint")
    return f"<table><tr>{head}</tr>{body}</table><p></p>{hint}"


class RankingPanel:
    def __init__(self, on_gene: Callable[[str], None]) -> None:
        self._result: Result | None = None
        self._reduction = ReductionChart("reduction", "Error reduction", on_gene)
        self._calibration = CalibrationChart()
        shares = {title: NumberFormatter(format="0%", nan_format="–") for title in ("BMW", "Ridge", "Factor")}
        self._table = table = charts.sortable_table(25, formatters=shares, layout="fit_data_stretch")
        table.on_click(lambda event: on_gene(table.value.index[event.row]))
        key = " &nbsp; ".join(method_name(method) for method in ("bmw", "ridge", "factor"))
        title = markup(f"<b>Against the one-gene fit</b> &nbsp; {key}", margin=(2, 10, 0, 10))
        self.layout = charts.row(
            charts.column(title, charts.in_pane(self._reduction.plot), share=2.5),
            charts.column(table, share=1.9),
            charts.column(heading("Calibration, all genes"), charts.in_pane(self._calibration.plot)),
        )

    def show(self, result: Result, gene: str) -> None:
        first = self._result is None
        if result is not self._result:
            self._result, ranking = result, ranking_table(result)
            self._reduction.show(ranking)
            self._calibration.show(calibration(result))
            self._table.param.update(value=_by_gene(ranking), page=1, selection=[])
        # A table that is not in the page yet would turn its rows but not its page buttons.
        if not first or gene in self._table.value.index[: self._table.page_size]:
            charts.select_row(self._table, gene)
        self._reduction.mark(gene)


def _by_gene(ranking: pd.DataFrame) -> pd.DataFrame:
    genes = list(ranking["gene"].drop_duplicates())
    reduction = ranking.pivot(index="gene", columns="method", values="reduction")
    reduction = reduction.reindex(index=genes, columns=["bmw", "ridge", "factor"])
    table = pd.DataFrame({"Rank": range(1, len(genes) + 1), "Gene": genes}, index=genes)
    table[["BMW", "Ridge", "Factor"]] = reduction.to_numpy()
    return table
