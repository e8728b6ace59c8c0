"""The study's one answer: the table of pooled links, and the picked link's forest plot."""

import pandas as pd
from bokeh import models

from bmw_explorer.batch.folder import CONSENSUS_LINKS
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports import forest
from bmw_explorer.exports.atlas import Atlas
from bmw_explorer.exports.between import AXIS
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.chart_style import NEUTRAL
from bmw_explorer.views import charts
from bmw_explorer.views.atlas.link_list import LinkList, colour_key
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.tab import Tab

DRAWN = ("y", "label", "colour", *forest.VALUES)


class PooledLinks:
    def __init__(self, tab: Tab, downloader: Downloader) -> None:
        self._list = LinkList(tab, downloader, "pooled", self._chart(), self._picked, self._plot, self._table)
        self.layout = self._list.either.layout

    def _chart(self) -> models.Plot:
        self._figure = plot = charts.chart("forest", y_range=(1, -1), x_axis_label=AXIS)
        self._samples, self._pooled = charts.empty_source(*DRAWN), charts.empty_source(*DRAWN)
        plot.vspan(x=[0], line_color=NEUTRAL, line_dash="dashed")
        kinds, marks = (("samples", self._samples, "square", 9), ("pooled", self._pooled, "diamond", 22)), []
        for name, source, marker, size in kinds:
            look = {"source": source, "color": "colour"}
            plot.segment("in_cell_low", "y", "in_cell_high", "y", line_width=2, **look)
            marks.append(plot.scatter("in_cell", "y", marker=marker, size=size, name=name, **look))
        tips = [("", "@label"), ("In a cell", "@in_cell{0.00} (@in_cell_low{0.00} to @in_cell_high{0.00})")]
        plot.add_tools(models.HoverTool(renderers=marks, tooltips=tips, limit=1))
        plot.yaxis.update(major_label_text_font_size="12px", axis_line_color=None, major_tick_line_color=None)
        return plot

    def show(self, atlas: Atlas) -> None:
        self._atlas, batch = atlas, atlas.batch
        if batch.pooling is None or atlas.followed.empty:
            self._list.either.advise("No pooled link", batch.pooled_summary)
        else:
            rows = forest.pooled_rows(atlas.followed, len(batch.results)).reset_index(drop=True)
            self._list.show(rows, batch.pooled_summary, atlas.followed["pooled_q_value"].notna().any())

    def _picked(self, row: int) -> None:
        self._link: pd.Series = self._atlas.followed.iloc[row]
        shown = forest.forest(self._atlas.batch, self._link)
        for source, rows in ((self._samples, shown.samples), (self._pooled, shown.pooled)):
            source.data = {name: rows[name].to_numpy() for name in DRAWN}
        self._figure.y_range.start = shown.pooled["y"].item() + 1
        charts.name_ticks(self._figure.yaxis[0], shown.named["y"].tolist(), list(shown.named["label"]), 22)
        colours = dict(zip(shown.samples["key"], shown.samples["colour"], strict=True))
        self._list.describe(shown.title, colour_key(colours) if len(colours) > 1 else "", shown.caption)

    def _plot(self) -> Plot:
        return forest.forest_plot(self._atlas.batch, self._link, self._atlas.remark)

    def _table(self) -> Download:
        table = self._atlas.batch.link_consensus
        return CONSENSUS_LINKS, lambda _: csv_bytes(table)
