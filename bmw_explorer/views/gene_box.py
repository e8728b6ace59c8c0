"""Fields that take genes: typed, pasted from anywhere, or in a file."""

from base64 import b64decode
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import panel as pn
import panel_material_ui as pmui
import param

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.names import counted, listed, shortened
from bmw_explorer.readers.gene_lists import GeneMatches, match_genes
from bmw_explorer.state.store import Store
from bmw_explorer.views.gene_search import gene_in, gene_search, offer_genes
from bmw_explorer.views.parts import button, line, markup, set_quietly, watch_now

STYLE = """
.box { display: flex; align-items: flex-start; }
.field { flex: 1; min-width: 0; }
button { width: 24px; height: 37px; padding: 0 0 0 4px; border: 0; background: none; cursor: pointer; }
svg { fill: #888; }
"""
MOST_NAMED, MOST_OFFERED = 30, 6


class GeneCatcher(pn.custom.JSComponent):
    """A field with a file button. `searches` says that it is a search box, whose Enter key is taken over."""

    field = pn.custom.Child()
    title = param.String()
    searches = param.Boolean()
    _esm = (bundled.ASSETS / "gene_box.mjs").read_text(encoding="utf-8")
    _stylesheets: ClassVar = [STYLE]


def catching(
    store: Store,
    field: Any,
    on_given: Callable[[str | bytes], None],
    on_leave: Callable[[], None] | None = None,
    **layout: Any,
) -> GeneCatcher:
    """`on_given` gets pasted text or a file's bytes; with `on_leave`, also whatever is entered."""

    def receive(event: Any) -> None:
        kind, content = event.data["kind"], event.data.get("content", "")
        with store.notices.reporting():
            if kind == "too large":
                raise BMWError("That file is too large for a list of genes. Give one of at most 5 MB.")
            if kind != "left":
                on_given(b64decode(content) if kind == "file" else content)
            elif on_leave is not None:
                on_leave()

    field.param.update(sizing_mode="stretch_width", margin=0)
    catcher = GeneCatcher(field=field, title=field.label, searches=on_leave is not None, **layout)
    catcher.on_msg(receive)
    return catcher


def matches_in(store: Store, given: str | bytes) -> GeneMatches:
    section = store.source.section
    if section is None:
        raise BMWError("Open a section before naming its genes.")
    matches = match_genes(given, section.genes, section.gene_ids, section.headings)
    if not (matches.found or matches.missing):
        raise BMWError("There are no gene names in that. Give names or identifiers, as a list or a column.")
    return matches


def describe_missing(matches: GeneMatches) -> str:
    if not matches.missing:
        return ""
    names = [
        shortened(typed, 40) + (f" (did you mean {' or '.join(close)}?)" if close else "")
        for typed, close in list(matches.missing.items())[:MOST_NAMED]
    ]
    more = len(matches.missing) - len(names)
    kept = f"{counted(len(matches.found), 'gene')} found. " if matches.found else ""
    return f"{kept}Not in this section: {', '.join(names)}{f' and {more:,} more' if more else ''}."


def describe_readings(matches: GeneMatches) -> str:
    readings = [f"{typed} as {gene}" for typed, gene in matches.read_as.items()]
    return f"Read {listed(readings)}." if readings else ""


class GeneBox:
    """A search among the open section's genes. Between uses it shows what `show` was given."""

    def __init__(
        self, store: Store, label: str, on_genes: Callable[[GeneMatches], None], **layout: Any
    ) -> None:
        self._store, self._on_genes = store, on_genes
        self._gene: str | None = None
        self._search = gene_search(label, lambda gene: self._take(GeneMatches((gene,), {}, {})))
        self._catcher = catching(store, self._search, self._given, self._reset, **layout)
        watch_now(store, self._offer, "source.section")

    def __panel__(self) -> GeneCatcher:
        return self._catcher

    def show(self, gene: str | None) -> None:
        self._gene = gene
        self._reset()

    def _offer(self) -> None:
        section = self._store.source.section
        offer_genes(self._search, section.genes if section else ())

    def _given(self, given: str | bytes) -> None:
        self._take(matches_in(self._store, gene_in(given) if isinstance(given, str) else given))

    def _take(self, matches: GeneMatches) -> None:
        self._on_genes(matches)
        self._reset()

    def _reset(self) -> None:
        set_quietly(self._search, value=self._gene, value_input=self._gene or "")


class GeneList:
    """A box that adds to a list of genes, the list as chips, and what became of names that did not match."""

    def __init__(
        self, store: Store, label: str, on_change: Callable[[tuple[str, ...]], None], most_chips: int
    ) -> None:
        self._on_change, self._most = on_change, most_chips
        self._genes: tuple[str, ...] = ()
        box = GeneBox(store, label, self._add, sizing_mode="stretch_width", margin=(8, 4, 2, 10))
        self._chips = pn.FlexBox(sizing_mode="stretch_width", margin=(0, 8))
        self._report = markup(visible=False, styles={"max-height": "130px", "overflow-y": "auto"})
        self._offers = pn.FlexBox(sizing_mode="stretch_width", margin=(0, 8), visible=False)
        parts = box, self._chips, self._report, self._offers
        self._column = pn.Column(*parts, sizing_mode="stretch_width", margin=0)
        store.watch(self.forget_report, "source.section")

    def __panel__(self) -> pn.Column:
        return self._column

    def show(self, genes: tuple[str, ...]) -> None:
        if genes != self._genes:
            self._genes, rest = genes, genes[self._most :]
            chips = [_chip(gene, partial(self._remove, gene), "close") for gene in genes[: self._most]]
            if rest:
                chips.append(_chip(f"{len(rest):,} more", partial(self._remove, *rest), "close"))
            self._chips.objects = chips

    def report(self, matches: GeneMatches) -> None:
        self._report.object = line(describe_missing(matches), "warning") + line(
            describe_readings(matches), "hint"
        )
        self._report.visible = bool(self._report.object)
        close = dict.fromkeys(names[0] for names in matches.missing.values() if names)
        offers = [
            _chip(f"Add {gene}", partial(self._accept, gene), "add") for gene in list(close)[:MOST_OFFERED]
        ]
        if self._report.visible:
            offers.append(button("Dismiss", self.forget_report, variant="text", margin=2, padding=0))
        self._offers.param.update(objects=offers, visible=bool(offers))

    def forget_report(self) -> None:
        self._report.visible = self._offers.visible = False

    def _add(self, matches: GeneMatches) -> None:
        if matches.found:
            self._on_change(tuple(dict.fromkeys((*self._genes, *matches.found))))
        self.report(matches)

    def _accept(self, gene: str) -> None:
        self._offers.objects = [each for each in self._offers if getattr(each, "label", "") != f"Add {gene}"]
        self._on_change(tuple(dict.fromkeys((*self._genes, gene))))

    def _remove(self, *genes: str) -> None:
        self._on_change(tuple(gene for gene in self._genes if gene not in genes))


def _chip(label: str, action: Callable[[], None], icon: str) -> pmui.Button:
    look = {"borderRadius": 4, "px": 0.8, "maxWidth": 250, "overflow": "hidden"}
    look |= {"& .MuiButton-endIcon": {"ml": 0.2}}
    return button(label, action, end_icon=icon, margin=2, padding=0, sx=look)
