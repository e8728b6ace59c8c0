"""Small charts and tables, which share the room under or beside the maps."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import panel as pn
from bokeh import models
from bokeh.plotting import figure

from bmw_explorer.names import shortened
from bmw_explorer.views.parts import SHRINK, not_maths

TABLE_STYLE = """
.tabulator, .tabulator * { font-size: 12.5px !important; font-variant-numeric: tabular-nums; }
.tabulator .tabulator-col-content, .tabulator .tabulator-cell { padding: 3px 6px !important; }
.tabulator .tabulator-col-title { padding-right: 20px !important; }
.tabulator .tabulator-row, .tabulator .tabulator-cell { height: 25px !important; min-height: 0 !important; }
.tabulator .tabulator-footer, .tabulator .tabulator-footer-contents { padding: 1px !important; }
/* A click between two columns would select the row, and open nothing. */
.tabulator-row .tabulator-col-resize-handle { pointer-events: none; }
.tabulator .tabulator-page { padding: 1px 8px !important; margin-top: 0 !important; }
.tabulator .tabulator-footer:has(.tabulator-pages > :only-child) { display: none; }
"""


def chart(name: str, **options: Any) -> figure:
    plot = figure(name=name, tools="", toolbar_location=None, sizing_mode="stretch_both", **options)
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=3
        )
        axis.update(major_label_text_font_size="10px", minor_tick_line_color=None)
    plot.grid.visible = False
    return plot


def empty_source(*columns: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({column: [] for column in columns})


def name_ticks(axis: models.Axis, places: Sequence[int], names: Sequence[str], length: int) -> None:
    labels = {place: not_maths(shortened(name, length)) for place, name in zip(places, names, strict=True)}
    axis.update(ticker=models.FixedTicker(ticks=list(labels)), major_label_overrides=labels)


def in_pane(plot: figure) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=(0, 6), styles=SHRINK)


def column(*parts: Any, share: float = 1, **layout: Any) -> pn.Column:
    """A column that takes `share` parts of the room in its row or column."""
    return pn.Column(
        *parts, sizing_mode="stretch_both", margin=0, styles={**SHRINK, "flex": f"{share} 1 0"}, **layout
    )


def row(*parts: Any, share: float = 1, **layout: Any) -> pn.Row:
    return pn.Row(
        *parts, sizing_mode="stretch_both", margin=0, styles={**SHRINK, "flex": f"{share} 1 0"}, **layout
    )


def controls(*parts: Any) -> pn.FlexBox:
    """A line of controls, which wraps. A Row would make the page as wide as all its parts together."""
    for part in parts:
        if getattr(part, "sizing_mode", None) == "stretch_width":
            part.styles = {**part.styles, "flex": "1 1 240px"}
    layout = {"sizing_mode": "stretch_width", "margin": (4, 0, 0, 0), "styles": {"flex": "none"}}
    return pn.FlexBox(*parts, align_items="center", **layout)


def display(part: pn.viewable.Viewable, shown: bool) -> None:
    """Show or hide by a style, since each change of `visible` makes Bokeh lay out the whole page."""
    # A style that is merely removed stays in force in the browser.
    part.styles = {**part.styles, "display": "flex" if shown else "none"}


def bring_forward(deck: pn.Column, card: pn.Row | pn.Column) -> None:
    """Show one card of the deck. It joins the deck only now, since the browser works on hidden charts too."""
    for other in deck:
        display(other, other is card)
    if not any(other is card for other in deck):
        deck.append(card)


def sortable_table(page_size: int = 100, **options: Any) -> pn.widgets.Tabulator:
    """Cells are shown as text. Column titles are not, so they must never hold a name from a file."""
    return pn.widgets.Tabulator(
        pd.DataFrame(),
        disabled=True,
        show_index=False,
        selectable=1,
        pagination="remote",
        page_size=page_size,
        sizing_mode="stretch_both",
        margin=(2, 10),
        styles=SHRINK,
        stylesheets=[TABLE_STYLE],
        configuration={"paginationButtonCount": 3},
        **options,
    )


def select_row(table: pn.widgets.Tabulator, label: Any) -> None:
    """Select the row with this index label, if there is one, and turn to its page."""
    if label not in table.value.index:
        table.selection = []
    elif table.selection != [position := table.value.index.get_loc(label)]:
        table.page = 1 + table.current_view.index.get_loc(label) // table.page_size
        table.selection = [position]
