"""Between samples: the table of links, and the picked link's value in each sample."""

from bokeh import models

from bmw_explorer.batch.differences import Differences
from bmw_explorer.batch.folder import DIFFERENCES
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports import between
from bmw_explorer.exports.atlas import Atlas
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.chart_style import NEUTRAL
from bmw_explorer.views import charts
from bmw_explorer.views.atlas.link_list import LinkList
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.tab import Tab

DOTS, MEANS = ("x", "in_cell", "sample", "colour"), ("x", "in_cell", "in_cell_low", "in_cell_high")


class BetweenSamples:
    def __init__(self, tab: Tab, downloader: Downloader) -> None:
        chart = self._chart()
        self._list = LinkList(
            tab, downloader, "difference", chart, self._picked, self.plot, self._whole_table
        )
        self.layout = self._list.either.layout

    def _chart(self) -> models.Plot:
        self._plot = plot = charts.chart("between samples", x_range=(-0.6, 1.6), y_axis_label=between.AXIS)
        self._dots, self._means = charts.empty_source(*DOTS), charts.empty_source(*MEANS)
        plot.hspan(y=[0], line_color=NEUTRAL, line_dash="dashed")
        plot.segment("x", "in_cell_low", "x", "in_cell_high", source=self._means, line_color="#777777")
        bar = {"marker": "dash", "size": 70, "line_width": 3, "line_color": "#777777"}
        plot.scatter("x", "in_cell", source=self._means, name="means", **bar)
        dots = plot.scatter("x", "in_cell", source=self._dots, color="colour", size=11, name="sections")
        tips = [("Sample", "@sample"), ("In a cell", "@in_cell{0.00}")]
        plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tips, limit=1))
        plot.xaxis.major_label_text_font_size = "12px"
        return plot

    def show(self, atlas: Atlas) -> None:
        differences, self._remark = atlas.batch.differences, atlas.remark
        if differences is None:
            self._list.either.advise(
                "The sections have no groups",
                "Give each a group under “Sections” and fit again; finished sections are kept. For a folder "
                "made on the command line, run the same command with --groups.",
            )
        elif differences.table.empty:
            self._list.either.advise("Nothing to compare", differences.verdict)
        else:
            self._differences: Differences = differences
            tested = differences.table["q_value"].notna().any()
            self._list.show(between.link_rows(differences), differences.verdict, tested)

    def _picked(self, row: int) -> None:
        self._strip = shown = between.strip(self._differences, row)
        self._list.describe(shown.title, "", between.CAPTION)
        self._dots.data = {name: shown.dots[name].to_numpy() for name in DOTS}
        self._means.data = {name: shown.means[name].to_numpy(float) for name in MEANS}
        self._plot.x_range.end = len(shown.means) - 0.4
        charts.name_ticks(self._plot.xaxis[0], range(len(shown.means)), list(shown.means["group"]), 20)

    def plot(self) -> Plot:
        return between.strip_plot(self._strip, self._remark)

    def _whole_table(self) -> Download:
        table = self._differences.table
        return DIFFERENCES, lambda _: csv_bytes(table)
