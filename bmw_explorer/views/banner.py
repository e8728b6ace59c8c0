"""One line above every tab, for what the user must know before trusting what is below."""

from collections.abc import Callable

import panel as pn

from bmw_explorer.state import saved
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views.dialogs.opening import describe_saved
from bmw_explorer.views.parts import button, line, markup, watch_now


class Banner:
    def __init__(self, keeper: Keeper, *, offer_last_work: bool) -> None:
        self.store = store = keeper.store
        self._offer = next(iter(saved.recent(store.visitor.owner)), None) if offer_last_work else None
        self._first_work = ""
        self._keeper = keeper
        self._text = markup(margin=(6, 10, 0, 12))
        self._row = pn.Row(self._text, sizing_mode="stretch_width", margin=0)
        self._actions: dict[str, Callable[[], object]] = {}
        fitting = "fitting.fit", "fitting.stale", "fitting.running", "fitting.lost"
        edits = "plan.shapes", "plan.settings", "labels.clusters"
        watch_now(store, self._refresh, *fitting, *edits, "saving.problem", "saving.work_id", "view.tab")

    def __panel__(self) -> pn.Row:
        return self._row

    def _decline(self) -> None:
        self._offer = None
        self._refresh()

    def _refresh(self) -> None:
        store = self.store
        self._first_work = self._first_work or store.saving.work_id
        if store.plan.edited or store.saving.work_id != self._first_work:
            self._offer = None
        fitting, lines = store.fitting, []
        actions: dict[str, Callable[[], object]] = {}
        if store.saving.problem:
            lines.append(line(f"Your work is not being saved. {store.saving.problem}", "error"))
        if self._offer is not None:
            work_id = self._offer.id
            lines.append(
                line(f"Your last work is saved: {self._offer.name}, {describe_saved(self._offer)}.", "info")
            )
            actions = {"Continue": lambda: self._keeper.resume(work_id), "Not now": self._decline}
        elif fitting.lost is not None:
            lines.append(line("A fit was running when BMW Explorer stopped, and it was lost.", "warning"))
            actions = {
                "Start it again": lambda: fitting.start(fitting.lost),
                "Not now": lambda: setattr(fitting, "lost", None),
            }
        # The Tissue tab shows no result, and its map must not shift while someone draws on it.
        if fitting.fit is not None and store.view.tab not in ("tissue", "atlas"):
            lines.append(self._about_result())
            if fitting.fit.cut_short and not (fitting.running or fitting.fit.outdated or actions):
                actions = {"Work out the probabilities": lambda: fitting.complete(fitting.fit)}
        elif fitting.running is not None and store.view.tab == "maps":
            lines.append(line("Fitting… The grey maps fill in as soon as there is a first answer.", "info"))
        self._text.object = "".join(lines)
        self._row.visible = any(lines)
        self._show_buttons(actions)

    def _show_buttons(self, actions: dict[str, Callable[[], object]]) -> None:
        if list(actions) != list(self._actions):
            self._actions = actions
            self._row[1:] = [
                button(label, action, variant="text" if place else "contained", margin=(6, 8, 0, 0))
                for place, (label, action) in enumerate(actions.items())
            ]

    def _about_result(self) -> str:
        store = self.store
        quick = store.fitting.result.info["stage"] == "vi"
        if store.fitting.stale:
            advice = (
                "A new fit is running."
                if store.fitting.running and not store.fitting.fit.provisional
                else "Press Fit to update it."
            )
            return line(f"This result is stale: what it was fitted on has changed since. {advice}", "warning")
        if store.fitting.fit.provisional:
            if quick:
                return line(
                    "This is a first, approximate answer (VI). The exact fit will replace it.", "info"
                )
            return line(
                "These are the exact maps. The probabilities of gene links are still to come.", "info"
            )
        if store.fitting.fit.cut_short:
            waiting = (
                "They are being worked out." if store.fitting.running else "Its maps and scores are final."
            )
            return line(f"This fit was stopped before the probabilities of its links. {waiting}", "info")
        if not store.fitting.result.info["diagnostics"]["converged"]:
            return line(
                "The fit stopped before it converged, so treat its numbers as approximate.", "warning"
            )
        return (
            line("This is the quick approximation (VI), as chosen under Settings.", "info") if quick else ""
        )
