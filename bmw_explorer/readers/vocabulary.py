"""What the names of columns and arrays suggest. Letter case and punctuation never matter."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

SECTION, SPECIMEN, GROUP, UNKNOWN, NEVER = range(5)

_EMBEDDING = re.compile(
    r"umap|tsne|t sne|\bpca?\b|diff ?map|phate|harmony|sc(an)?vi|draw graph|\bfa\b|\bmd[es]\b|latent"
    r"|\bemb|\bica\b|\blsi\b|\bsvd\b|nmf|trimap|pacmap|isomap|scanorama|velocity|\bdc\b"
)
_IDENTIFIER = re.compile(
    r"((cell|spot|bead|bin|entity|object|instance|nucleus|unique|obs) ?)"
    r"(id|ids|label|names?|index|barcodes?)?|id|barcodes?|index|row ?names?|unnamed( 0)?|uid"
)
_QUALIFIER = r"( ?(id|ids|name|label|key|index|number|num|no|ident))?"
_TIERS = {
    NEVER: r".*(fov|field of view|type|cluster|class|leiden|louvain|annot|snn res|niche|domain|phase).*"
    r"|in tissue",
    SECTION: rf"(.* )?(section|slice|library|sample|slide|image|puck|bregma|capture area){_QUALIFIER}"
    r"|orig ident",
    SPECIMEN: r"(.* )?(batch|donor|animal|mouse|patient|subject|embryo|replicate|rep|specimen|run"
    rf"|dataset|chip|experiment|individual|file|lane|well){_QUALIFIER}",
    GROUP: r"(.* )?(region|tissue|roi|core|condition|stage|time ?(point)?|day|age|treatment|plane)"
    + rf"{_QUALIFIER}|.*\b(section|slice|sample|slide|puck|library)s?\b.*",
}
# Whole words that no gene symbol is, and words that count only as part of a longer name (MAX is a gene).
_MEASURES = (
    "area|volume|perimeter|eccentricity|solidity|circularity|anisotropy|orientation|extent|diameter|radius|width"
    "|height|length|ratio|size|fov|cluster|clusters|leiden|louvain|class|subclass|celltype|type|label|domain"
    "|niche|annotation|group|layer|valid|total|sum|ncount|nfeature|umi|umis|numi|score|probability|confidence"
    "|percent|pct|density|distance|depth|pseudotime|sex|z|row|col|column|centroid|center|centre|quality|qc"
)
_MEASURE = re.compile(
    rf"\b({_MEASURES})\b|^(n|num|log 1 p n) (counts?|genes?|features?|transcripts?|cells?)\b"
    r"|\b(transcript|probe|codeword|control|nucleus|gene) counts?\b|^(min|max) [xy]$|^[xy] (min|max)$"
    r"|^(counts?|genes)$|^in tissue$| id$|^(umap|tsne|t sne|pca) ?\d$|^(mean|max) [a-z]"
)
# The words for the horizontal and the vertical axis, where a pair of names differs in nothing else.
_AXES = (("x", "y"), ("col", "row"), ("column", "row"))
_FUSED = re.compile(r"(sdim|image|coord|pos|center|centre|centroid|global|local)(x|y|col|row)\b")
_FUSED_AFTER = re.compile(r"\b([xy])(coords?|coordinate|pos|centroid|center|loc|cent|c|m)\b")
_NUMBERED = re.compile(r"(.*\b(?:spatial|coords?|coordinates?|centroid|position|pos|location|loc)) (\d)")
_UNITS = {
    "µm": r"\b(um|[µμ] ?m|microns?|micromet(er|re)s?)\b",
    "mm": r"\bmm\b",
    "px": r"\b(px|pxl|pixels?)\b",
}


@lru_cache(maxsize=1 << 17)
def words(name: str) -> str:
    """A name as lower-case words: 'CenterX_global_px' gives 'center x global px'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_embedding(name: str) -> bool:
    return _EMBEDDING.search(words(name)) is not None


def is_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(words(name)) is not None


def is_field_of_view(name: str) -> bool:
    return re.fullmatch(rf"(fov|field of view|tile){_QUALIFIER}|fov labels", words(name)) is not None


def section_tier(name: str) -> int:
    """How strongly a name suggests that its column tells sections apart, from SECTION down to NEVER."""
    return next((tier for tier, pattern in _TIERS.items() if re.fullmatch(pattern, words(name))), UNKNOWN)


def is_annotation(name: str) -> bool:
    """Whether a numeric column of this name describes a cell rather than measuring a gene."""
    spoken = words(name)
    # Symbols such as COL1A1 and Z97832.1 fall apart into words and digits, so they are judged whole.
    if re.fullmatch(r"[A-Za-z]+[-.]?\d[A-Za-z\d.-]*|\d+[A-Za-z]\d+\w*", name):
        return re.fullmatch(r"(umap|tsne|pca|leiden|louvain|cluster|score)( \d+)+", spoken) is not None
    if re.match(r"(hla|mhc|collagen|(cyto)?keratin)\b", spoken):
        return False
    return bool(_MEASURE.search(spoken)) or is_identifier(name) or section_tier(name) != UNKNOWN


def units_in(name: str) -> str:
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words(name))), "")


def axis_pairs(names: Iterable[str]) -> list[tuple[str, str, str | None]]:
    """The (x, y, z or None) columns whose names differ only in the axis."""
    spoken: dict[str, str] = {}
    # Genes come in such pairs too: DDX3X and DDX3Y, Eif2s3x and Eif2s3y.
    for name in (name for name in names if not re.fullmatch(r"[A-Za-z]\w*\d[A-Za-z]?[XYxy]", name)):
        spoken.setdefault(_FUSED_AFTER.sub(r"\1 \2", _FUSED.sub(r"\1 \2", words(name))), name)
    pairs = []
    for phrase, name in spoken.items():
        for across, down in _AXES:
            other, deep = (re.sub(rf"\b{across}\b", axis, phrase) for axis in (down, "z"))
            if other != phrase and other in spoken and not re.match(r"col \d", phrase):
                pairs.append((name, spoken[other], spoken.get(deep)))
        if numbered := _NUMBERED.fullmatch(phrase):
            stem, number = numbered.group(1), int(numbered.group(2))
            if f"{stem} {number - 1}" not in spoken and (second := spoken.get(f"{stem} {number + 1}")):
                # scikit-image numbers its centroids as row, column.
                x, y = (second, name) if (stem, number) == ("centroid", 0) else (name, second)
                pairs.append((x, y, spoken.get(f"{stem} {number + 2}")))
    return pairs


def axis_columns(names: Sequence[str], chosen: str | None) -> set[str]:
    """The columns that may hold positions: those that the user chose, and those named like a pair."""
    return {name for pair in axis_pairs(names) for name in pair[:2] if name} | set(names_in(chosen, names))


def match(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelled like this one, an exact match coming first."""
    known = list(known)
    if name in known:
        return name
    plain = words(name).replace(" ", "")
    return next((other for other in known if plain and words(other).replace(" ", "") == plain), None)


def names_in(listing: str | None, known: Sequence[str]) -> list[str]:
    """The names in a list written as A,B, spelled as in `known` where they are there."""
    if not listing:
        return []
    typed = [listing] if listing in known else [name.strip() for name in listing.split(",")]
    return [match(name, known) or name for name in typed]


def made_unique(names: Sequence[str]) -> list[str]:
    """The names, with -1, -2 and so on after each that has come before."""
    taken = set(names)
    if len(taken) == len(names):
        return list(names)
    repeats: dict[str, int] = {}
    unique = []
    for name in names:
        if name in repeats:
            repeats[name] += 1
            while f"{name}-{repeats[name]}" in taken:
                repeats[name] += 1
            name = f"{name}-{repeats[name]}"
            taken.add(name)
        repeats.setdefault(name, 0)
        unique.append(name)
    return unique
