"""Outside knowledge that the user has given: a file of gene sets, and one of known pairs."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import param

KINDS = ("gene_sets", "known_pairs")


@dataclass(frozen=True)
class Attachment:
    """A file as it was given, under the name that it had."""

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()[:32]


class References(param.Parameterized):
    gene_sets = param.Parameter(doc="The Attachment with gene sets, or None.")
    known_pairs = param.Parameter(doc="The Attachment with known pairs, or None.")

    def __init__(self) -> None:
        super().__init__()
        self._held: set[str] = set()

    def snapshot(self) -> dict[str, Attachment | None]:
        """None is a file that was removed. A kind that is absent was never here, and may still be on disk."""
        self._held.update(kind for kind in KINDS if getattr(self, kind))
        return {kind: getattr(self, kind) for kind in KINDS if kind in self._held}

    def restore(self, given: Mapping[str, Attachment | None]) -> None:
        self._held = set(given)
        self.param.update(**{kind: given.get(kind) for kind in KINDS})
