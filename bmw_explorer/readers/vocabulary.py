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
    r"(id|ids|label|names?|index|barcodes?|number|num|no|nr)?|id|barcodes?|index|row ?names?|unnamed( 0)?|uid"
)
_QUALIFIER = r"( ?(id|ids|name|label|key|index|number|num|no|ident))?"
_TIERS = {
    NEVER: r".*(fov|field of view|type|cluster|class|leiden|louvain|annot|snn res|niche|domain|phase).*"
    r"|in tissue",
    SECTION: rf"(.* )?(section|slice|library|sample|slide|image|puck|bregma|capture area){_QUALIFIER}"
    r"|orig ident",
    SPECIMEN: r"(.* )?(batch|donor|animal|mouse|patient|subject|embryo|replicate|rep|specimen|run"
    rf"|dataset|chip|experiment|individual|file|lane|well){_QUALIFIER}",
    GROUP: r"(.* )?(region|tissue|roi|core|condition|stage|time ?(point)?|day|age|treatment|plane"
    r"|position|site|view|series|frame)"
    + rf"{_QUALIFIER}|.*\b(section|slice|sample|slide|puck|library)s?\b.*",
}
# Whole words that no gene symbol is, and words that count only as part of a longer name (MAX is a gene).
_MEASURES = (
    "area|volume|perimeter|eccentricity|solidity|circularity|anisotropy|orientation|extent|diameter|radius|width"
    "|height|length|ratio|size|fov|cluster|clusters|leiden|louvain|class|subclass|celltype|type|label|domain"
    "|niche|annotation|group|layer|valid|total|sum|ncount|nfeature|umi|umis|numi|score|probability|confidence"
    "|percent|pct|density|distance|depth|pseudotime|sex|centroid|center|centre|quality|qc"
    "|elongation|roundness|compactness|convexity|sphericity|caliper|feret|axis|angle|perim|aspect|shape|bbox"
    "|kmeans|k means|phenograph|flowsom|mclust|graphclust|clust|metacluster|community"
    "|phenotype|classification"
    "|neighbou?rs?|neighbou?rhood|nn|knn|degree|dist|number|index|idx|entropy|doublet|scrublet|frac|fraction"
    "|clus|nbrs?|gate|ecc|asymmetry|int den"
    "|prob|pval|qv|snr|mito|population|lifespan|scale|completeness|homogeneity|tile|position|frame|time"
    "|bayes ?space|banksy|stagate|graph ?st|spa ?gcn|pred|predicted|ident|zone|major|minor|pixels|n ?pix|vol"
    "|euler|holes|phred|mapq|outlier|touching|contacts|sigma|amplitude|brightness"
)
_MEASURE = re.compile(
    rf"\b({_MEASURES})\b|^(n|num|log 1 p n) (counts?|genes?|features?|transcripts?|cells?)\b"
    r"|\b(transcript|probe|codeword|control|nucleus|gene) counts?\b|^(min|max) [xy]$|^[xy] ?(min|max)$"
    r"|^(counts?|genes|reads|transcripts|id|nr|no)$|^in tissue$| id$"
    r"|^(umap|tsne|t sne) ?\d$|^(mean|max) [a-z]"
    r"|^(z|row|col|column)$|\b(array|pxl|image|grid|pos|global|local|min|max) (z|row|col|column)\b"
    r"|^(z|row|column) [a-z]{2}|^(n|num|is|has) [a-z]{3}|\b(dnb|mid|read|exon|spot|molecule|neg\w*) counts?$"
    r"|^(texture|granularity|radial distribution|correlation|location|children|parent|metadata|smoothed) ."
    r"|^(mean|median|mode|std( ?dev)?|round|circ)$|^delaunay|\b(haralick|autofluorescence)\b|^res \d"
    r"|^(year|date|week|dose|plate|event|keep|pass|flag|edge|surface|lobe|cycle)$|[a-z]{4}(ity|ness)$"
)
# A numbered name is a symbol, such as COL1A1 or Pca3, unless it has one of these stems or is one of a run.
_NUMBERED_MEASURE = re.compile(
    r"(umap|tsne|leiden|louvain|clusters?|score|kmeans|area|neighbou?rhood|class|label|niche|domain|region"
    r"|unnamed|phenograph|metacluster|community|sample|batch|group|radius|distance|density"
    r"|level|lvl|nn|knn)( \d+)+|res \d \d+|q [23]0"
)
# These are genes of flies or proteins as often as they are anything else, so their values decide.
_HOMONYMS = ("run", "Rep", "CHIP")
_PROTEIN = re.compile(r"(hla|mhc|(type \w+ )?collagen|(cyto)?keratin|tissue factor|class i+|max as \d)\b")
_COMPONENT = re.compile(
    r"(x_)?(pc|pca|ica?|dc|dim|lv|lsi|nmf|mds|topic|factor|comp(onent)?|harmony|scvi|latent|emb(edding)?"
    r"|diffmap|phate)[_. -]?(\d+)",
    re.I,
)
# The words for the horizontal and the vertical axis, where a pair of names differs in nothing else.
_AXES = (("x", "y"), ("col", "row"), ("column", "row"))
_FUSED = re.compile(r"(sdim|image|coord|pos|center|centre|centroid|global|local)(x|y|col|row)\b")
_FUSED_AFTER = re.compile(r"\b([xy])(coords?|coordinate|pos|centroid|center|loc|cent|min|max|c|m)\b")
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


def names_cells(name: str) -> bool:
    """Whether a heading says that its column identifies cells, where `index` may only number the rows."""
    return is_identifier(name) and not re.fullmatch(r"index|row ?names?|unnamed( 0)?", words(name))


def is_field_of_view(name: str) -> bool:
    whose = "((metadata|image|img|cell|source|orig|original|scan) )?"
    pattern = rf"{whose}(fovs?|field( of view)?|tile)({_QUALIFIER}| nr| idx| labels)"
    return re.fullmatch(pattern, words(name)) is not None


def section_tier(name: str) -> int:
    """How strongly a name suggests that its column tells sections apart, from SECTION down to NEVER."""
    return next((tier for tier, pattern in _TIERS.items() if re.fullmatch(pattern, words(name))), UNKNOWN)


def holds_ensembl_id(name: str) -> bool:
    return re.search(r"ENS[A-Z]*\d{6}", name) is not None


def is_annotation(name: str) -> bool:
    """Whether a numeric column of this name describes a cell rather than measuring a gene."""
    if holds_ensembl_id(name):
        return False
    spoken = words(name)
    # Symbols such as COL1A1 and Z97832.1 fall apart into words and digits, so they are judged whole.
    if re.fullmatch(r"[A-Za-z]+[-.]?\d[A-Za-z\d.-]*|\d+[A-Za-z]\d+\w*", name):
        return _NUMBERED_MEASURE.fullmatch(spoken) is not None
    if name in _HOMONYMS or _PROTEIN.match(spoken):
        return False
    return bool(_MEASURE.search(spoken)) or is_identifier(name) or section_tier(name) != UNKNOWN


def measures_by_company(names: Sequence[str]) -> set[str]:
    """Names that genes have too: PC1 in a run of components, and ImageJ's AR beside its Round."""
    runs: dict[str, dict[int, str]] = {}
    for name in names:
        if found := _COMPONENT.fullmatch(name):
            runs.setdefault(found[2].lower(), {})[int(found[5])] = name
    begun = [run for run in runs.values() if {1, 2} <= set(run) or {0, 1} <= set(run)]
    return {name for run in begun for name in run.values()} | ({"AR"} if "Round" in names else set())


def units_in(name: str) -> str:
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words(name))), "")


@lru_cache(maxsize=1 << 17)
def _may_be_axis(name: str) -> bool:
    """Genes come in such pairs too: DDX3X and DDX3Y, Eif2s3x and Eif2s3y, OR6X1 and OR6Y1."""
    hinted = re.search(r"[xyz]|col|row|spatial|coord|centroid|pos|loc", name, re.I)
    symbol = r"[A-Za-z]\w*\d[A-Za-z]?[XYxy]|[A-Za-z]{2,}\d+[XYxy]\d+[A-Za-z]?|[Gg]ene_?[XY]"
    return bool(hinted) and not re.fullmatch(symbol, name)


def axis_pairs(names: Iterable[str]) -> list[tuple[str, str, str | None]]:
    """The (x, y, z or None) columns whose names differ only in the axis."""
    spoken: dict[str, str] = {}
    for name in filter(_may_be_axis, names):
        spoken.setdefault(_FUSED_AFTER.sub(r"\1 \2", _FUSED.sub(r"\1 \2", words(name))), name)
    pairs = []
    for phrase, name in spoken.items():
        for across, down in (axes for axes in _AXES if axes[0] in phrase.split()):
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
    pieces = [piece.replace("\\,", ",") for piece in re.split(r"(?<!\\),", listing)]
    with_commas = [name for name in known if "," in name]
    names = []
    while pieces:
        # A name may hold commas of its own, as inForm's do.
        spans = range(min(len(pieces), 4), 1, -1)
        span = next((span for span in spans if ",".join(pieces[:span]).strip() in with_commas), 1)
        typed, pieces = ",".join(pieces[:span]).strip(), pieces[span:]
        names.append(match(typed, known) or typed)
    return names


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
