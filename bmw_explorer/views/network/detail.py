"""What takes the picture's place when a link or a module is clicked: a few words, and two large maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import panel as pn

from bmw_explorer.presentation import link_wording, result_layers
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.network import network_of
from bmw_explorer.results.result import Result
from bmw_explorer.views import charts
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.network.decks import bring_forward
from bmw_explorer.views.network.two_fits import TwoFits
from bmw_explorer.views.parts import button, line, markup
from bmw_explorer.views.tab import Tab

ROOM = (660, 450)


@dataclass(frozen=True)
class Opened:
    """A link's two genes, or a module's leading gene: names, which still mean something after a refit."""

    kind: str
    genes: tuple[str, ...]


class Detail:
    def __init__(self, tab: Tab, on_back: Callable[[], None]) -> None:
        self._tab, self._background = tab, tab.store.background
        self._showing: tuple[object, ...] = ()
        self._heading = markup(margin=(0, 6), align="center")
        # With room to spare, so that the maps seldom change their size from one link to the next.
        room = {"min-height": "74px", "max-height": "110px", "overflow-y": "auto", "flex": "none"}
        self._words = markup(margin=(0, 10), styles=room)
        self._meaning = markup(margin=(0, 10, 2, 10), height=38, styles={"overflow-y": "auto"})
        self._maps = LinkedMaps(tab, room=ROOM, count=2)
        self._apart: list[LinkedMaps] = []
        self._deck, self._together, self._two = charts.column(), charts.column(self._maps), charts.row()
        back = button("Network", on_back, "arrow_back", margin=(2, 4, 2, 10))
        top = pn.Row(back, self._heading, sizing_mode="stretch_width", margin=0)
        self.layout = charts.column(top, self._words, self._deck, self._meaning)

    def show_link(self, result: Result, row: int, measure: str) -> None:
        if self._is_new(result, "link", row, measure):
            links, genes = network_of(result).edges, list(result.genes[result.link_ends[row]])
            words = line(link_wording.link_sentence(links, row))
            words += line(" ".join(link_wording.doubt_sentences(links, row, measure)), "warning")
            self._say(
                link_wording.link_heading(links.iloc[row], measure), words, link_wording.map_meaning(result)
            )
            self._draw(result, lambda: result_layers.link_layers(result, genes, measure))

    def show_module(self, result: Result, module: int) -> None:
        if self._is_new(result, "module", module):
            modules = network_of(result).grouping
            members, about = modules.members(module), modules.table.iloc[module - 1]
            words = f"{len(members):,} genes, with a mean correlation of {about['correlation']:.2f}"
            words += f": {', '.join(members)}."
            self._say(f"Module {module}: {about['name']}", line(words), link_wording.MODULE_MEANING)
            self._draw(result, lambda: result_layers.module_layers(result, module))

    def show_change(self, two: TwoFits, row: int) -> None:
        changes = two.changes
        if changes is None or not self._is_new(changes, row):
            return
        link, fits = (
            changes.table.iloc[row],
            dict(zip(two.titles, (changes.first, changes.second), strict=True)),
        )
        words = link_wording.change_sentence(link, [fit.name for fit in two.fits], changes.measure)
        self._say(
            f"{link_wording.link_name(link)} {link['change']}",
            line(words),
            link_wording.map_meaning(changes.first),
        )
        if not self._apart:
            self._apart = [LinkedMaps(self._tab, room=(ROOM[0] // 2, ROOM[1])) for _ in fits]
            self._two.objects = [charts.column(maps) for maps in self._apart]
        bring_forward(self._deck, self._two)

        def draw(layers: Sequence[Layer]) -> None:
            for maps, result, layer in zip(self._apart, fits.values(), layers, strict=True):
                maps.show(result.xy, [layer], result.shapes)

        genes = [link["gene_a"], link["gene_b"]]
        self._run(lambda: result_layers.changed_link_layers(fits, genes, changes.measure), draw)

    def _is_new(self, *showing: object) -> bool:
        is_new, self._showing = showing != self._showing, showing
        return is_new

    def _say(self, heading: str, words: str, meaning: str) -> None:
        self._heading.object, self._words.object = line(heading, "heading single"), words
        self._meaning.object = line(meaning, "hint")

    def _draw(self, result: Result, layers: Callable[[], list[Layer]]) -> None:
        bring_forward(self._deck, self._together)
        self._run(layers, lambda made: self._maps.show(result.xy, made, result.shapes))

    def _run(self, layers: Callable[[], list[Layer]], draw: Callable[[list[Layer]], None]) -> None:
        """Until the new maps come, the old ones are faded, so that they are not read as this link's."""

        def done(made: list[Layer]) -> None:
            draw(made)
            self._deck.styles = {**self._deck.styles, "opacity": "1"}

        self._deck.styles = {**self._deck.styles, "opacity": "0.25"}
        self._background.run("network detail", lambda _: layers(), done)
