"""What the Tissue tab singles out: hidden labels, one label to name, or two places to compare."""

import numpy as np
import pandas as pd

from bmw_explorer.state.store import Store

HIDDEN, PICKED, COMPARED = "tissue.hidden", "tissue.picked", "tissue.compared"


class Picks:
    """All are among the view's choices. A label is picked through one of its cells.

    The pick thus follows the label when that is renamed or merged, and when either is undone.
    """

    def __init__(self, store: Store) -> None:
        self.store = store

    @property
    def labels(self) -> pd.Categorical | None:
        """Of the annotation on show, if it has labels."""
        table, name = self.store.labels.table, self.store.view.annotation
        if table is None or name not in table:
            return None
        column = table[name]
        is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        return None if is_number else pd.Categorical(column)

    @property
    def picked(self) -> str | None:
        annotation, cell = self.store.view.choices.get(PICKED) or (None, 0)
        table = self.store.labels.table
        if table is None or annotation != self.store.view.annotation or annotation not in table:
            return None
        label = table[annotation].iloc[cell] if cell < len(table) else None
        return None if pd.isna(label) else str(label)

    def pick(self, label: str) -> None:
        if (labels := self.labels) is not None:
            cells = np.flatnonzero(np.append(labels.categories.map(str) == label, False)[labels.codes])
            if len(cells):
                self.pick_cell(int(cells[0]))

    def pick_cell(self, cell: int) -> None:
        self._remember({PICKED: [self.store.view.annotation, cell], COMPARED: None})

    def hidden_among(self, names: list[str]) -> list[str]:
        """Which of the labels on show are hidden."""
        view, picked = self.store.view, self.picked
        if picked in names:
            return [name for name in names if name != picked]
        hidden = set(view.choices.get(HIDDEN, {}).get(view.annotation, []))
        return [name for name in names if name in hidden]

    def hide(self, hidden: list[str], names: list[str]) -> None:
        """To hide all labels but one is to pick that one."""
        view, left = self.store.view, set(names) - set(hidden)
        with self.store.changing():
            self._remember({HIDDEN: {**view.choices.get(HIDDEN, {}), view.annotation: hidden}, PICKED: None})
            if hidden and len(left) == 1:
                self.pick(*left)
                if self.picked is not None:
                    self._remember({HIDDEN: {**view.choices[HIDDEN], view.annotation: []}})

    @property
    def compared(self) -> list[str | None] | None:
        """While places are compared: the annotation, and the two labels as last chosen. Each may be None."""
        return self.store.view.choices.get(COMPARED)

    def compare(self, annotation: str | None = None, a: str | None = None, b: str | None = None) -> None:
        self._remember({COMPARED: [annotation, a, b], PICKED: None})

    def close(self) -> None:
        self._remember({COMPARED: None, PICKED: None})

    def _remember(self, changes: dict[str, object]) -> None:
        view = self.store.view
        if any(view.choices.get(key) != value for key, value in changes.items()):
            view.choices = {**view.choices, **changes}
