"""What takes the picture's place when a link or a module is clicked: a few words, and two large maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import panel as pn

from bmw_explorer.analysis.local_links import link_map
from bmw_explorer.analysis.references import GeneSets
from bmw_explorer.presentation import link_wording, module_wording, result_layers
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.network import Network, network_of
from bmw_explorer.results.result import FIRM, TENTATIVE, Result
from bmw_explorer.views import charts
from bmw_explorer.views.charts import bring_forward
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.network.two_fits import TwoFits
from bmw_explorer.views.parts import button, line, markup
from bmw_explorer.views.tab import Tab

ROOM = (660, 450)
JOB = "network detail"
# Maps that are ready by then go out with their words, and the browser lays out and paints only once.
QUICK_SECONDS = 0.3
VERDICT_LOOKS = {FIRM: "success", TENTATIVE: "info"}


@dataclass(frozen=True)
class Opened:
    """The two genes of a "link" or a "removed" one, or a "module"'s leading gene. Names outlast a refit."""

    kind: str
    genes: tuple[str, ...]


class Detail:
    def __init__(self, tab: Tab, on_back: Callable[[], None]) -> None:
        self._tab, self._background = tab, tab.store.background
        self._showing: tuple[object, ...] = ()
        self._heading = markup(margin=(0, 6), align="center")
        # With room to spare, so that the maps seldom change their size from one link to the next.
        room = {"min-height": "74px", "max-height": "150px", "overflow-y": "auto", "flex": "none"}
        self._words = markup(margin=(0, 10), styles=room)
        self._meaning = markup(margin=(0, 10, 2, 10), height=38, styles={"overflow-y": "auto"})
        self._maps = LinkedMaps(tab, room=ROOM, count=2)
        self._apart: list[LinkedMaps] = []
        self._deck, self._together, self._two = charts.column(), charts.column(self._maps), charts.row()
        back = button("Network", on_back, "arrow_back", margin=(2, 4, 2, 10))
        top = pn.Row(back, self._heading, sizing_mode="stretch_width", margin=0)
        self.layout = charts.column(top, self._words, self._deck, self._meaning)

    def prepare(self, result: Result) -> None:
        """Work out what all the links' maps share, while the user reads the network."""
        self._background.run("first link", lambda _: link_map(result, result.link_ends[0]), lambda _: None)

    def show_link(self, result: Result, network: Network, row: int) -> None:
        if self._is_new(network, "link", row):
            link, measure = network.edges.iloc[row], network.measure
            genes, look = [link["gene_a"], link["gene_b"]], VERDICT_LOOKS.get(link["verdict"], "warning")
            words = line(link_wording.verdict_sentence(result, link), look) + line(
                link_wording.link_sentence(link)
            )
            self._say(link_wording.link_heading(link, measure), words, link_wording.map_meaning(result))
            self._draw(result, lambda: result_layers.link_layers(result, genes, measure))

    def show_removed(self, result: Result, row: int) -> None:
        if self._is_new(result, "removed", row):
            link = result.info["removed_links"].iloc[row]
            genes, words = (
                [link["gene_a"], link["gene_b"]],
                line(link_wording.removed_sentence(link), "warning"),
            )
            self._say(f"{link_wording.link_name(link)}: removed", words, link_wording.map_meaning(result))
            self._draw(result, lambda: result_layers.link_layers(result, genes, "in_cell"))

    def show_module(self, result: Result, module: int, gene_sets: GeneSets | None) -> None:
        if self._is_new(result, "module", module, gene_sets):
            modules = network_of(result).grouping
            members, about = modules.members(module), modules.table.iloc[module - 1]
            words = line(module_wording.missing_type_sentences(result).get(module, ""), "warning")
            if gene_sets is not None:
                words += line(
                    module_wording.enrichment_sentence(gene_sets.enrichment(result), module), "info"
                )
            size = f"{len(members):,} genes, with a mean correlation of {about['correlation']:.2f}"
            words += line(f"{size}: {', '.join(members)}.")
            self._say(f"Module {module}: {about['name']}", words, module_wording.MODULE_MEANING)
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

        self._background.run(JOB, lambda _: layers(), done)
        if self._background.succeeds_within(JOB, QUICK_SECONDS):
            self._background.deliver(JOB)
        else:
            self._deck.styles = {**self._deck.styles, "opacity": "0.25"}
