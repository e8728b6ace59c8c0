"""Finding a gene by typing."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import panel_material_ui as pmui

from bmw_explorer.names.proteins import genes_of, spellings
from bmw_explorer.views.parts import set_quietly, when_changed

# The browser draws every match, so a whole transcriptome is offered only once some letters narrow it.
LISTED_WHOLE = 1500
_ARROW = " → "


def gene_search(label: str, on_pick: Callable[[str], None], **look: Any) -> pmui.AutocompleteInput:
    search = pmui.AutocompleteInput(label=label, case_sensitive=False, min_characters=0, size="small", **look)
    when_changed(search, lambda gene: on_pick(gene_in(gene)) if gene else None)
    return search


def offer_genes(search: pmui.AutocompleteInput, genes: Iterable[str]) -> None:
    """In alphabetical order, the gene that was typed comes before any whose name goes on.

    After the genes come the names of their proteins.
    """
    names = sorted(genes, key=str.casefold)
    letters = 0 if len(names) <= LISTED_WHOLE else 2
    hint = "Type two letters" if letters else "Type or paste"
    options = names + _proteins(names)
    set_quietly(
        search, options=options, value=None, min_characters=letters, placeholder=hint, disabled=not names
    )


def gene_in(option: str) -> str:
    """The gene of an option such as CD20 → MS4A1. Any other text stays as it is."""
    protein, _, gene = option.partition(_ARROW)
    return gene if gene.casefold() in genes_of(protein) else option


def _proteins(genes: list[str]) -> list[str]:
    """The browser matches the start of an option letter by letter, so PD-L1 is there as PDL1 too."""
    own = {gene.casefold(): gene for gene in genes}
    options = {
        f"{spelling}{_ARROW}{own[gene]}"
        for name in spellings()
        for gene in genes_of(name)
        if gene in own
        for spelling in (name, re.sub(r"-(?=[A-Z]?\d)", "", name).translate(str.maketrans("αβγ", "abg")))
        if spelling.casefold() not in own
    }
    return sorted(options, key=str.casefold)
