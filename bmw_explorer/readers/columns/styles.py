"""Whether a heading is written as the names of genes and markers are."""

import re
from collections.abc import Sequence

# From a name that a gene may well have, through one that a protein may, to one that reads as a description.
SYMBOL, WORD, DESCRIPTION = range(3)

_KNOWN = re.compile(
    r"(gene|marker|feature|channel|ch|protein|probe|g|m|c|mz|ab)([ _.-]?\d+|[ _.-][a-z\d]+|(?-i:[A-Z]+))"
    r"|(mt|rp|si|zgc|h2|hla|ig[hkl])[-:.].*|(a|α|alpha|b|β|beta|g|γ|pan|phospho|cleaved)[-_. ].*"
    r"|(histone|granzyme|collagen|(cyto)?keratin|cyclin|lamin|caspase|factor|mhc|hla)(?![a-z]).*"
    r"|.*[ _](actin|lamin|atpase|tubulin|kinase|receptor|protein|factor|collagen|[a-z]{3,}ase)([ _]\w{1,3})?"
    r"|total[ _](?-i:[A-Z])\w{1,4}|m/?z[ _]?[\d.]+|dsdna"
    r"|(?!.*(margin|origin|within|domain|strain|phase|gain|bin)$)[a-z-]{3,}(in|ase|gen|gon)"
    r"([-_. ]\w{1,3}|\d\w?|(?-i:[A-Z]+))?"
    r"|dapi.*|hoechst.*|dna.?\d*|.?[gyrbc]fp|mcherry|td.?tomato|lacz|cre",
    re.I,
)
_SYMBOL = re.compile(
    r"[A-Z][A-Za-z]{0,6}([-.][A-Za-z\d]{1,5})*|[A-Z]+|(?![a-z]{7})(?=.*\d)[A-Za-z\d][A-Za-z\d.:/()-]*"
    r"|([a-z]|pan)[A-Z][A-Za-z]{0,4}|[A-Za-z]{1,5}\d+[a-zA-Z]*[ _].*|\d+[A-Z][a-z]?[ _].*"
    r"|[A-Z]{2,4}[ _][A-Z]{1,3}|.*ENS[A-Z]*\d{6}.*"
)
# A whole transcriptome has symbols of every length and letter case.
_MANY = 1000


def styles_of(names: Sequence[str]) -> list[int]:
    """Each name's style. Short words in lower case are symbols where many are, as in flies and fish."""
    if len(names) > _MANY:
        return [SYMBOL if re.fullmatch(r"[^\s_]+", name) else _style(name) for name in names]
    styles = [_style(name) for name in names]
    lower = [re.fullmatch(r"[a-z][a-z\d]{0,6}", name) is not None for name in names]
    capitals = sum(style == SYMBOL and not low for style, low in zip(styles, lower, strict=True))
    if sum(lower) <= capitals:
        return styles
    return [SYMBOL if low else style for style, low in zip(styles, lower, strict=True)]


def is_symbol(name: str) -> bool:
    """Whether a name on its own reads as a gene or a marker."""
    return _style(name) == SYMBOL


def is_ordinary_word(name: str) -> bool:
    """Whether a name that is short enough for a symbol reads as a word all the same."""
    return re.fullmatch(r"(?=(.*[aeiouy]){2})[A-Za-z][a-z]{4,}", name) is not None and not _KNOWN.fullmatch(
        name
    )


def _style(name: str) -> int:
    if _SYMBOL.fullmatch(name) or _KNOWN.fullmatch(name):
        return SYMBOL
    return DESCRIPTION if name[:1].islower() else WORD
