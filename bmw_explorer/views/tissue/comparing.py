"""Two regions or groups side by side: the genes that differ, and under them the links."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
from bokeh.models import NumberFormatter

from bmw_engine import BMWError
from bmw_explorer.analysis.places import LEAST_EFFECT, Places, gene_differences, link_differences
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.names import counted
from bmw_explorer.shapes import REGIONS
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.picks import Picks
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import MOST_LABELS, is_labelled, labels_of
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.parts import FIELD, button, line, markup, set_quietly, when_changed

NO_REPLICATES = "Cells of one section are no replicates: this describes this section, not a condition."
NO_PLACES = "Draw two regions with Region lasso, or cluster the cells."
THE_REST, ALL_OTHERS = "", "All other cells"
GENE_TITLES = {
    "gene": "Gene",
    "mean_a": "A",
    "mean_b": "B",
    "log2_fold_change": "log₂ A/B",
    "effect": "Effect",
}
LINK_TITLES = {"gene_a": "Gene", "gene_b": "Partner", "in_cell_a": "A", "in_cell_b": "B"}
GENE_HELP = {
    **dict.fromkeys("AB", "The mean of the measured values. Counts are normalised for each cell's size."),
    "Effect": "A less B, in standard deviations among cells (Cohen's d)",
}
LINK_HELP = dict.fromkeys("AB", "The link within a cell, from −1 to 1")
STYLE = """
.tabulator .tabulator-col .tabulator-col-title { padding-right: 0 !important; }
.tabulator .tabulator-col[aria-sort="none"] .tabulator-col-sorter { display: none !important; }
.tabulator .tabulator-row { cursor: pointer; }
"""


class ComparingCard:
    def __init__(self, picks: Picks) -> None:
        self.picks, self.store = picks, picks.store
        self._places: Places | None = None
        self._chosen: tuple[Any, ...] = ()
        self._table: pd.DataFrame | None = None
        tight = {**FIELD, "margin": (8, 4, 4, 4), "styles": {"flex": "1 1 0", "min-width": "0"}}
        self._by, self._a, self._b = (
            pmui.Select(label=label, **tight) for label in ("Among", "Place A", "Place B")
        )
        self._by.styles = {**self._by.styles, "flex": "1.3 1 0"}
        when_changed(self._by, self._regroup)
        for place in (self._a, self._b):
            when_changed(place, lambda _: picks.compare(self._by.value, self._a.value, self._b.value))
        self._about = markup(margin=(0, 10))
        self._genes = Differences(self, "genes", GENE_TITLES, GENE_HELP, self._show_gene)
        self._links = Differences(self, "links", LINK_TITLES, LINK_HELP, self._open_link)
        downloader = Downloader(self.store)
        top = pn.Row(
            markup(line("Compare two places", "heading"), align="center", margin=(0, 10)),
            downloader.menu({"Genes": self._genes.download, "Links": self._links.download}),
            button("Close", picks.close, variant="text", margin=(0, 2)),
            downloader,
            sizing_mode="stretch_width",
            margin=0,
        )
        choices = pn.Row(self._by, self._a, self._b, sizing_mode="stretch_width", margin=(0, 6))
        self.layout = charts.column(top, choices, self._about, self._genes.layout, self._links.layout)

    def refresh(self) -> None:
        section, fit = self.store.source.section, self.store.fitting.fit
        try:
            places = self._choose()
        except BMWError as error:
            self._chosen, self._about.object = (), line(str(error), "info")
            self._genes.say("")
            self._links.say("")
            return
        sizes = " ".join(
            f"{place}: {counted(size, 'cell')}." for place, size in zip("AB", places.sizes, strict=True)
        )
        self._about.object = line(f"{sizes} {NO_REPLICATES}", "hint")
        transform = self.store.plan.settings.transform
        self._genes.find((places, transform), lambda: gene_differences(section, places, transform), _of_genes)
        if fit is None or fit.provisional:
            self._links.say("Press Fit to compare the links too." if fit is None else "Links follow the fit.")
        elif fit.outdated:
            self._links.say("The input has changed since the fit. Fit again to compare the links.")
        else:
            self._links.find(
                (places, fit),
                lambda: link_differences(section, places, fit.result),
                lambda table: f"{fit.name}: {_of_links(table)}",
            )

    @property
    def names(self) -> tuple[str, str]:
        return self._places.names if self._places else ("", "")

    def _choose(self) -> Places:
        """Set the controls as was last chosen, as far as those labels still exist."""
        table = self.store.labels.table
        by, a, b = self.picks.compared or (None, None, None)
        if table is self._table and self._chosen == (by, a, b) and self._places is not None:
            return self._places
        self._table, self._chosen = table, (by, a, b)
        usable = [str(name) for name, column in table.items() if is_labelled(column) and column.notna().any()]
        by = next(
            (name for name in (by, REGIONS, self.store.view.annotation, *usable) if name in usable), None
        )
        labels = pd.Categorical([]) if by is None else labels_of(table[by])
        names = [str(name) for name in labels.categories[:MOST_LABELS]]
        a = a if a in names else next(iter(names), None)
        b = b if b in (*names, THE_REST) else next((name for name in names if name != a), THE_REST)
        set_quietly(self._by, options=usable, value=by, disabled=by is None)
        set_quietly(self._a, options=names, value=a, disabled=by is None)
        others = {**{name: name for name in names}, ALL_OTHERS: THE_REST}
        set_quietly(self._b, options=others, value=b, disabled=by is None)
        if a is None:
            raise BMWError(NO_PLACES)
        places, old = Places.of(labels, a, b or None), self._places
        if old is None or old.names != places.names or not np.array_equal(old.codes, places.codes):
            self._places = old = places
        return old

    def _regroup(self, annotation: str) -> None:
        with self.store.changing():
            self.picks.compare(annotation)
            self.store.view.annotation = annotation

    def _show_gene(self, row: pd.Series) -> None:
        # The annotation on show may have been what chose the places.
        self.picks.compare(self._by.value, self._a.value, self._b.value)
        self.store.view.show_gene(row["Gene"])

    def _open_link(self, row: pd.Series) -> None:
        view = self.store.view
        with self.store.changing():
            view.remember("network.open", [row["Gene"], row["Partner"], self._by.value])
            view.tab = "network"


class Differences:
    """A sentence, and the rows of a table that differ. The table is worked out in the background."""

    def __init__(
        self,
        card: ComparingCard,
        noun: str,
        titles: dict[str, str],
        tips: dict[str, str],
        on_row: Callable[[pd.Series], None],
    ) -> None:
        self._card, self._noun, self._titles = card, noun, titles
        self._asked: object = None
        self._found: pd.DataFrame | None = None
        self._words = markup(margin=(6, 10, 0, 10))
        self._list = listing = charts.sortable_table(layout="fit_columns", header_tooltips=tips)
        numbers = [title for name, title in titles.items() if not name.startswith("gene")]
        listing.param.update(
            value=pd.DataFrame(
                {title: pd.Series(dtype=float if title in numbers else object) for title in titles.values()}
            ),
            formatters={title: NumberFormatter(format="0.00", nan_format="–") for title in numbers},
            widths=dict.fromkeys(numbers, 64),
            stylesheets=[*listing.stylesheets, STYLE],
        )
        listing.on_click(lambda event: on_row(listing.value.iloc[event.row]))
        self.layout = charts.column(self._words, listing)

    def say(self, words: str) -> None:
        """In place of a table."""
        self._card.store.background.cancel(f"differing {self._noun}")
        self._asked = self._found = None
        self._words.object = line(words, "hint")
        if len(self._list.value):
            self._list.value = self._list.value.iloc[:0]

    def find(
        self, asked: object, work: Callable[[], pd.DataFrame], sentence: Callable[[pd.DataFrame], str]
    ) -> None:
        if asked == self._asked:
            return

        def show(table: pd.DataFrame) -> None:
            self._found, self._words.object = table, line(sentence(table))
            rows = table.loc[table["differs"], list(self._titles)].rename(columns=self._titles)
            self._list.param.update(value=rows.reset_index(drop=True), page=1, selection=[])

        def failed(error: Exception) -> None:
            self._words.object = line(explain(error), "info")

        self.say(f"Comparing the {self._noun}…")
        self._asked = asked
        self._card.store.background.run(f"differing {self._noun}", lambda _: work(), show, on_error=failed)

    def download(self) -> Download:
        if self._found is None:
            raise BMWError(f"No {self._noun} have been compared yet.")
        a, b = self._card.names
        table = self._found.assign(place_a=a, place_b=b)
        return f"compared_{self._noun}.csv", lambda _: csv_bytes(table)


def _of_genes(table: pd.DataFrame) -> str:
    effects = table.loc[table["differs"], "effect"]
    if effects.empty:
        return f"No gene clearly differs by {LEAST_EFFECT} standard deviations or more, as measured."
    return (
        f"As measured, {counted((effects > 0).sum(), 'gene')} higher in A and {(effects < 0).sum():,} in B."
    )


def _of_links(table: pd.DataFrame) -> str:
    count = int(table["differs"].sum())
    verb = "differs" if count == 1 else "differ"
    return f"{count:,} of {counted(len(table), 'link')} {verb}, at a 5% false discovery rate."
