"""The user's files of gene sets and of known pairs: the controls that take them, and what they hold."""

import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import panel as pn

from bmw_explorer.analysis.references import GeneSets, KnownPairs, References
from bmw_explorer.names import shortened
from bmw_explorer.state.references import Attachment
from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import button
from bmw_explorer.views.tab import Tab
from bmw_explorer.views.upload import Upload

KINDS: dict[str, Any] = {"gene_sets": GeneSets, "known_pairs": KnownPairs}
LABELS = {"gene_sets": "Gene sets (GMT)…", "known_pairs": "Known pairs…"}


@lru_cache(maxsize=8)
def _parsed(kind: str, file: Attachment | None) -> Any:
    if file is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / Path(file.name).name).write_bytes(file.content)
        return KINDS[kind].read(path)


def references_of(store: Store) -> References:
    return References(**{kind: _parsed(kind, getattr(store.references, kind)) for kind in KINDS})


class ReferenceFile:
    """A button that takes a file of one of the `KINDS`, or forgets the one that it has."""

    def __init__(self, tab: Tab, kind: str, *beside: Any) -> None:
        self._store, self._kind = tab.store, kind
        self._upload = Upload(tab.store, self._take, tab.store.notices.report, LABELS[kind], margin=(2, 10))
        self._forget = button("", lambda: self._set(None), "close", variant="text", margin=(2, 4))
        self._with_file = [*beside, self._forget]
        self.layout = pn.Row(self._upload, *self._with_file, sizing_mode="stretch_width", margin=(0, 0, 0, 4))
        tab.follow(self._refresh, f"references.{kind}")

    def _take(self, path: Path) -> None:
        """A file that cannot be read leaves the earlier one in place."""
        file = Attachment(path.name, path.read_bytes())
        _parsed(self._kind, file)
        self._set(file)

    def _set(self, file: Attachment | None) -> None:
        setattr(self._store.references, self._kind, file)

    def _refresh(self) -> None:
        file = getattr(self._store.references, self._kind)
        self._upload.visible = file is None
        for control in self._with_file:
            control.visible = file is not None
        if file is not None:
            self._forget.label = f"Forget {shortened(file.name, 18)}"
