"""Finding a gene by typing."""

from collections.abc import Callable, Iterable
from typing import Any

import panel_material_ui as pmui

from bmw_explorer.views.parts import set_quietly, when_changed

# The browser draws every match, so a whole transcriptome is offered only once some letters narrow it.
LISTED_WHOLE = 1500


def gene_search(label: str, on_pick: Callable[[str], None], **look: Any) -> pmui.AutocompleteInput:
    search = pmui.AutocompleteInput(label=label, case_sensitive=False, min_characters=0, size="small", **look)
    when_changed(search, lambda gene: on_pick(gene) if gene else None)
    return search


def offer_genes(search: pmui.AutocompleteInput, genes: Iterable[str]) -> None:
    """In alphabetical order, the gene that was typed comes before any whose name goes on."""
    names = sorted(genes, key=str.casefold)
    letters = 0 if len(names) <= LISTED_WHOLE else 2
    hint = "Type two letters" if letters else "Type or paste"
    set_quietly(
        search, options=names, value=None, min_characters=letters, placeholder=hint, disabled=not names
    )
