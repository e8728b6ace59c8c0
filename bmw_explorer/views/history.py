"""The browser's address and its Back and Forward buttons, which lead through the tabs and the works."""

from typing import Any

import panel as pn
import param

from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views.tab import TITLES


class Address(pn.custom.JSComponent):
    """A place is a `work` and a `tab`. The address names the work, so that a reload finds it."""

    place = param.Dict({}, doc="Where the page is. With `step`, it is a new entry in the history.")
    visited = param.Dict({}, doc="Where Back or Forward has led.")

    _esm = """
    export function render({model}) {
      const record = () => {
        const {work, tab, step} = model.place, address = new URL(location)
        if (!work) return
        address.searchParams.set("work", work)
        // In a notebook's frame, the history belongs to the notebook.
        history[step && window == top ? "pushState" : "replaceState"]({work, tab}, "", address)
      }
      model.on("place", record)
      record()
      addEventListener("popstate", ({state, timeStamp}) => {
        if (state?.work) model.visited = {...state, timeStamp}
      })
    }
    """


class History:
    def __init__(self, keeper: Keeper) -> None:
        self._keeper, self._store = keeper, keeper.store
        self._address = Address(width=0, height=0, margin=0)
        self._recorded: tuple[str, str] | None = None
        self._address.param.watch(self._go, "visited")
        # Opening a work changes the tab too, and the two make one step.
        keeper.store.background.every_poll.append(self._record)

    def __panel__(self) -> Address:
        return self._address

    def _record(self) -> None:
        work, tab = place = self._store.saving.work_id, self._store.view.tab
        if work and place != self._recorded and not self._store.source.opening:
            step, self._recorded = self._recorded is not None, place
            # The count tells this visit from the last, which Back may have left since.
            count = self._address.place.get("count", 0) + 1
            self._address.place = {"work": work, "tab": tab, "step": step, "count": count}

    def _go(self, event: Any) -> None:
        work, tab = str(event.new.get("work")), event.new.get("tab")
        self._recorded = None
        if work != self._store.saving.work_id:
            self._keeper.resume(work)
        elif tab in TITLES:
            self._store.view.tab = tab
