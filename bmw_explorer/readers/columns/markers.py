"""The headings that imaging software writes, in which a marker is only a part of the name.

QuPath has `Cell: CD3 mean` or `CD3: Cell: Mean`, inForm `Entire Cell CD3 (Opal 520) Mean (Normalized Counts,
Total Weighting)`, CellProfiler `Intensity_MeanIntensity_CD3`, HALO `CD3 Cell Intensity` and MCMICRO
`CD3_cellMask`. Each is a marker between words for a compartment and a statistic.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from bmw_explorer.readers import vocabulary

_GAP = r"[\s:_./,]"
# Both tables are in order of preference. A heading that names neither comes at the empty entry.
_COMPARTMENTS = {
    "cell": r"(entire|whole)[\s_.]?cell|cells?([\s_.]?mask)?",
    "": r"(?!)",
    "cytoplasm": r"cytoplasm(ic)?|cyto(ring)?(mask)?|cyt|cellring(mask)?",
    "membrane": r"membrane|memb?|ring",
    "nucleus": r"nucle(us|i|ar)(ring)?([\s_.]?mask)?|nuc",
    "subcellular": r"subcellular",
}
_STATISTICS = {
    "spots": r"num[\s_.]spots[\s_.]estimated|copies",
    "mean": r"mean|avg|average|mfi",
    "median": r"median",
    "": r"(?!)",
    "other": r"(?!)",
    "sum": r"sum|total|integrated|int[\s_.]?den",
    "max": r"max(imum)?",
    "min": r"min(imum)?",
    "spread": r"std[\s_.]?(dev)?|sd|standard[\s_.]deviation|variance|range|mad|(lower|upper)quartile",
    "edge": r"(mean|min|max|std|integrated)intensityedge|massdisplacement",
    "call": r"(positive|negative)([\s_.](nucleus|cytoplasm|membrane))?([\s_.]classification)?|classification"
    r"|positivity|(%\s)?((nucleus|cytoplasm|membrane|cell)[\s_.])?completeness"
    r"|num[\s_.](single[\s_.]spots|clusters|spots[\s_.]in[\s_.]clusters)",
}
LEVELS = ("spots", "mean", "median", "", "other", "sum")
_SIGNAL = r"intensit(y|ies)|od|(biomarker[\s_.])?exp(ression)?|signal"
_PARTS = [
    *(("statistic", name, pattern) for name, pattern in reversed(_STATISTICS.items())),
    *(("compartment", name, pattern) for name, pattern in _COMPARTMENTS.items()),
    ("signal", "signal", _SIGNAL),
]
_ANY_WORD = re.compile("|".join(pattern for _, _, pattern in _PARTS), re.I)
# The same words in brackets, after a hyphen or run together: CD3 (mean), CD3-Nucleus-Mean and CD3Mean.
_ATTACHED = re.compile(rf"(\s*(?P<open>\()|-)(?P<word>{_ANY_WORD.pattern})(?(open)\)|(?=-|$))", re.I)
_FUSED = re.compile(
    r"(?<=[A-Z\d])(?=(Mean|Median|Std|Sum|Max|Min)$)|(?<=[a-z])(?=(Mean|Median|Std)$)"
    r"|(?:(?<=^Mean)|(?<=^Sum)|(?<=^Median))(?=[A-Z]\w)|(?<=intensity_mean)-|(?<=intensity_m(?:ax|in))-"
)
# Units, the size of QuPath's pixels, and the names that CellProfiler and Harmony give to sets of objects.
_UNIT = re.compile(
    r"[\s.]*[(._](normalized|raw)[\s._]counts[\s.,_].*$|\s*[(\[]((normalized |raw )?counts|a\.?u\.?)[)\]]$"
    r"|^(ROI|Circle|Square): .* per pixel: | Img=1$|::.*$|^[^:]* - (?=Intensity )"
    r"|^(?!cell|nuc|cyt|mem|mean|median|std)[^\W_]+_(?=Intensity_\w+Intensity)",
    re.I,
)
_DERIVED = re.compile(
    r"(smoothed|delaunay|cluster|texture|granularity|radial distribution|correlation|location|area shape"
    r"|neighbors|children|parent|metadata)\b.|.*\b(haralick|autofluorescence)\b"
)
_DYE = re.compile(
    r"(?<=\w)([\s.]*[(.](opal|cy|af|alexa|fitc|tritc|dapi|ppd|atto|texas|c(?=\d+\)))[\w\s.]*[).]?"
    r"|[ _](opal[ _]?\d{3}|cy[357]|af\d{3}|fitc|tritc))$",
    re.I,
)
_CYCLE = re.compile(r":\s*cyc_?\d+_ch_?\d+$|^cyc_?\d+_ch_?\d+:\s*", re.I)


@dataclass(frozen=True)
class Heading:
    """`sure` is false where a gene or a marker could well be called by the whole heading.

    `word` is what the table calls a statistic that is not known here.
    """

    marker: str
    compartment: str
    statistic: str
    sure: bool
    word: str = ""

    @property
    def measurement(self) -> str:
        return self.word or " ".join(filter(None, [self.compartment, self.statistic])) or "intensity"

    @property
    def rank(self) -> tuple[bool, int, int]:
        """A level of the whole cell comes before any other."""
        statistic = list(_STATISTICS).index(self.statistic)
        compartment = -1 if self.statistic == "spots" else list(_COMPARTMENTS).index(self.compartment)
        return self.statistic not in LEVELS, compartment, statistic


def parse_heading(name: str) -> Heading | None:
    """The parts of a heading that measures a marker, or None."""
    if _CYCLE.search(name):
        return Heading(_CYCLE.sub("", name).split(" - ")[0], "", "", sure=True)
    if not _ANY_WORD.search(name) or vocabulary.holds_ensembl_id(name):
        return None
    # scikit-image numbers its channels as intensity_mean-0.
    rest = re.sub(r"(?<=[a-z]{3})-(\d+)$", r" \1", _UNIT.sub("", name)).rstrip(". ")
    rest = _FUSED.sub(" ", _ATTACHED.sub(r" \g<word>", rest)).replace(" - ", " ")
    if is_derived(rest):
        return None
    found: dict[str, str] = {}
    while part := next(((role, word, end) for role, word, end in _ends() if end.search(rest)), None):
        role, word, end = part
        found.setdefault(role, word)
        rest = end.sub("", rest, count=1)
    marker = re.sub(r"^(?:#\d+ )?\((.*)\)$|^Ch=", r"\1", rest.strip(" :_-"))
    has_signal = "signal" in found or "intensity" in name.lower()
    if not found or not marker or _ANY_WORD.fullmatch(marker) or _describes_the_cell(marker):
        return None
    if marker.isdigit() and not has_signal:
        return None
    marker = f"Channel {marker}" if marker.isdigit() else marker
    sure = has_signal or len(found) > 1 or "mask" in name.lower()
    return Heading(marker, found.get("compartment", ""), found.get("statistic", ""), sure)


@cache
def _ends() -> list[tuple[str, str, re.Pattern[str]]]:
    """Each word at either end of a heading. Compiling them takes a while, and most inputs need none."""
    template = rf"^(?:intensity)?(?:WORD)(?:intensity)?{_GAP}+|{_GAP}+(?:WORD)(?:intensity)?$"
    return [(role, name, re.compile(template.replace("WORD", word), re.I)) for role, name, word in _PARTS]


def is_derived(name: str) -> bool:
    """Whether a heading is of a texture, a smoothed value or the like, and so of no marker's level."""
    return _DERIVED.match(vocabulary.words(name)) is not None


def _describes_the_cell(rest: str) -> bool:
    pattern = r"[xyz]\b.*|.*\b[xy]|counts?|genes?|reads?|rna|name|state|cycle|key|no|nr|barcode|id"
    plain = re.fullmatch(pattern, vocabulary.words(rest)) and not re.fullmatch(r"\w*\d\w*\.?[XYxy]", rest)
    return bool(plain) or vocabulary.is_annotation(rest)


def short_names(markers: Sequence[str]) -> list[str]:
    """The markers without their dyes, as in `CD3 (Opal 520)`, where that leaves them distinct."""
    bare = [_DYE.sub("", marker) for marker in markers]
    repeats = Counter(bare)
    return [short if repeats[short] == 1 else marker for short, marker in zip(bare, markers, strict=True)]
