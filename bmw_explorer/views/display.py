"""The controls beside the tabs, which say what every map shows and in which colours."""

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.presentation.colours import COLOUR_MAPS
from bmw_explorer.readers.gene_lists import GeneMatches
from bmw_explorer.state.store import Store
from bmw_explorer.views.gene_box import GeneBox, describe_missing, describe_readings
from bmw_explorer.views.gene_sets import add_set
from bmw_explorer.views.parts import (
    FIELD,
    button,
    line,
    markup,
    number_from,
    set_quietly,
    watch_now,
    when_changed,
)


class Display:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._gene = GeneBox(store, "Gene", self._pick, width=205, margin=(8, 4, 0, 4))
        self._popup: pmui.Popup | None = None
        colours = button("Colours", self._open, "palette", margin=(8, 10, 0, 4))
        self._row = pn.Row(self._gene, colours, margin=0, styles={"flex": "none"})
        watch_now(store, self._show_gene, "view.gene", "source.section", "view.annotation", "view.tab")

    def __panel__(self) -> pn.Row:
        return self._row

    def _show_gene(self) -> None:
        annotated = self.store.view.annotation and self.store.view.tab == "tissue"
        self._gene.show(None if annotated else self.store.view.gene or None)

    def _pick(self, matches: GeneMatches) -> None:
        """One gene goes on show, and several become a set."""
        store = self.store
        if len(matches.found) > 1:
            add_set(store, matches.found)
            store.view.tab = "sets"
        elif matches.found:
            store.view.show_gene(matches.found[0])
        if remarks := f"{describe_missing(matches)} {describe_readings(matches)}".strip():
            store.notices.notify(remarks, "warning" if matches.missing else "info")

    def _open(self) -> None:
        if self._popup is None:
            corner = {"horizontal": "right"}
            self._popup = pmui.Popup(
                self._controls(),
                anchor_origin={**corner, "vertical": "bottom"},
                transform_origin={**corner, "vertical": "top"},
                elevation=6,
                open=True,
                margin=0,
            )
            self._row.append(self._popup)
        self._popup.open = True

    def _controls(self) -> pn.Column:
        store = self.store
        plain = {
            "colour_map": pmui.Select(
                label="Colour map", options=COLOUR_MAPS, helper_text="All suit colour-blind readers.", **FIELD
            ),
            "flip": pmui.Switch(label="Flip the y axis", size="small"),
            "histology": pmui.Switch(label="Histology under the cells", size="small"),
            "opacity": pmui.FloatSlider(label="Opacity of the cells", step=0.05, size="small", width=250),
        }
        ends = [
            pmui.TextInput(label=label, placeholder="automatic", **FIELD) for label in ("Lowest", "Highest")
        ]
        for name, control in plain.items():
            when_changed(control, lambda value, name=name: setattr(store.view, name, value))  # type: ignore[misc]
        for end in ends:
            when_changed(end, lambda _: self._set_range(ends[0].value, ends[1].value))

        def refresh() -> None:
            for name, control in plain.items():
                set_quietly(control, value=getattr(store.view, name))
            for end, value in zip(ends, store.view.colour_range, strict=True):
                set_quietly(end, value="" if value is None else f"{value:g}")
            has_image = store.source.section is not None and store.source.section.image is not None
            plain["histology"].visible = plain["opacity"].visible = has_image

        watch_now(store, refresh, *(f"view.{name}" for name in plain), "view.colour_range", "source.section")
        about = "The ends of the expression scale, for every gene. Left empty, they follow the gene on show."
        colour_map, *rest = plain.values()
        return pn.Column(
            colour_map, pn.Row(*ends, margin=0), markup(line(about, "hint")), *rest, width=290, margin=(12, 6)
        )

    def _set_range(self, *typed: str) -> None:
        low, high = (number_from(text, "An end of the colour scale") for text in typed)
        if low is not None and high is not None and low >= high:
            raise BMWError(
                f"The lowest colour is at {low:g} and the highest at {high:g}. Put the lowest below."
            )
        self.store.view.colour_range = low, high
