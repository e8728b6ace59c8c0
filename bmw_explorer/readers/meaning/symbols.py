"""The names that biologists know genes by, and the identifiers that go with them."""

import re

import numpy as np
import pandas as pd

from bmw_explorer.names import counted
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.frames import text_of

INDEX = "index"
CONTROL = re.compile(
    r"blank([-_. ].*|\d*)|neg[-_. ]?(control|prb|probe).*|negative[-_. ]?(\d+|control.*|probe.*)"
    r"|(system|genomic)[-_. ]?control.*|falsecode.*|(unassigned|deprecated)[-_. ]?codeword.*"
    r"|antisense[-_].*|intergenic[-_. ]region.*"
    r"|__(no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique)",
    re.I,
)
_SYMBOL_COLUMN = re.compile(
    r"((gene|feature|hgnc|mgi|external gene) ?)?(short )?(symbol|name)s?|genes?|features?|index|target|marker"
)
_ID_COLUMN = re.compile(r"(gene|feature|ensembl|ensembl gene|entrez) ?(id|ids|identifier)?|id|accession")
_ABOUT_GENES = re.compile(
    r"chr|seqname|contig|scaffold|type|class|strand|source|genome|locus|location|band|interval|sequence"
    r"|barcode|codeword|module|cluster|pathway|lot|clone|catalog|fluor|metal|channel|ortholog|homolog"
)
_STABLE_ID = r"(ENS[A-Z]*[GT]|FBgn|WBGene|[NX][MR]_)\d{5,}(\.\d+)?"
_ACCESSION = re.compile(
    rf"(\w+?[_:-]+)?{_STABLE_ID}|\d+|AT[1-5CM]G\d{{5}}|(HGNC|MGI|RGD):\d+|ZDB-GENE-[\d-]+|\d+(_[a-z])?_at"
    r"|(ILMN|XLOC|MSTRG)[_.]\d+|(Zm\d{5}[a-z]+|Solyc\d\dg|(LOC_)?Os\d\dg|Glyma\.\d\dG)[\d.]+"
)
_METAL = "(Y|In|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Ir|Pt|Bi)"
_SERIAL = re.compile(
    rf"(?i:gene|g|feature|var|v|probe|ch|channel|marker)[-_. ]?\d+|Y[A-P][LR]\d{{3}}[CW](-[A-Z])?"
    rf"|{_METAL}\(?\d{{2,3}}\)?(Di)?|\d{{2,3}}{_METAL}"
)
_SYMBOL = re.compile(r"(?=.*[A-Za-z])[A-Za-z\d][\w.:/()'@+-]{0,24}")
# An identifier and a symbol in one name, either way round, as scater and some converters write them.
_JOINED = (
    re.compile(rf"(?P<id>{_STABLE_ID})(?:[_|:; -]+)(?P<symbol>[A-Za-z\d].*)"),
    re.compile(rf"(?P<symbol>.+?)[_|:; (-]+(?P<id>{_STABLE_ID})\)?"),
)
_ABSENT = ("nan", "NaN", "NA", "<NA>", "None", "N/A", "-", "---")


def are_accessions(names: list[str]) -> bool:
    sample = _sample(names)
    return sum(_ACCESSION.fullmatch(name) is not None for name in sample) > len(sample) / 2


def gene_names(
    features: pd.DataFrame, ids: list[str], reading: Reading
) -> tuple[list[str], list[str] | None]:
    """The name to show for each feature, and its other name. `ids` is the index of `features`, as text."""
    texts = {
        str(name): ["" if text in _ABSENT else text for text in text_of(column).to_pylist()]
        for name, column in features.items()
        if column.dtype.kind in "OUS" or (column.dtype.kind in "iuf" and "entrez" in str(name).lower())
    }
    symbols, identifiers = _symbol_columns(texts), _identifier_columns(texts, ids)
    column = _shown_column(texts, symbols, ids, reading.options.gene_names)
    offered = [name for name in texts if name in (column, *identifiers) or name in symbols]
    joined = _split(ids) if column is None and not symbols else None
    if offered and ids:
        choices = {INDEX: f"The file's own, such as {ids[0]}"}
        choices |= {name: f"{name}, such as {next(filter(None, texts[name]), '')}" for name in offered}
        reading.log.guess("gene_names", column or INDEX, choices)
    if joined and reading.options.gene_names is None:
        reading.log.note(f"Names like {ids[0]} were split into a symbol and an identifier.")
        return joined
    if column is None:
        others = symbols if are_accessions(ids) and symbols else identifiers
        return ids, texts[others[0]] if others else None
    names = texts[column]
    kept = f" {counted(names.count(''), 'gene')} without one kept the identifier." if "" in names else ""
    reading.log.note(
        f"Gene names come from the column '{column}', in place of identifiers like {ids[0]}.{kept}"
    )
    shown = [name or identifier for name, identifier in zip(names, ids, strict=True)]
    numbered = ids == [str(number) for number in range(len(ids))]
    others = [name for name in identifiers if name != column]
    if others and column in symbols and (numbered or not are_accessions(ids)):
        return shown, texts[others[0]]
    return shown, None if numbered or shown == ids else ids


def _sample(names: list[str]) -> list[str]:
    return [name for name in names[:: max(1, len(names) // 500)] if name and not CONTROL.fullmatch(name)]


def _symbol_columns(texts: dict[str, list[str]]) -> list[str]:
    """The columns that hold symbols, by their heading or by their values, the likeliest first."""
    ranks = {}
    for name, column in texts.items():
        heading, sample = vocabulary.words(name), _sample(column)
        own = [text for text in sample if not _ACCESSION.fullmatch(text)]
        named = _SYMBOL_COLUMN.fullmatch(heading) is not None
        if not own or len(own) < len(sample) / 4:
            continue
        shaped = np.mean([_SYMBOL.fullmatch(text) is not None for text in own]) > 0.9
        distinct = len(set(own)) >= 0.7 * len(own)
        hinted = re.search(r"sym|name|gene|hgnc|mgi|alias", heading) is not None
        if named or (shaped and distinct and not _ABOUT_GENES.search(heading)):
            ranks[name] = (not shaped, not distinct, "symbol" not in heading, not hinted, not named)
    return sorted(ranks, key=lambda name: (ranks[name], vocabulary.words(name) == "name"))


def _identifier_columns(texts: dict[str, list[str]], ids: list[str]) -> list[str]:
    """The columns that hold identifiers other than the index, those of genes before those of transcripts."""
    ranks = {}
    for name, column in texts.items():
        heading, sample = vocabulary.words(name), _sample(column)
        stable = are_accessions(column) and not all(text.isdigit() for text in sample)
        named = _ID_COLUMN.fullmatch(heading) is not None
        if sample and column != ids and (stable or named) and len(set(sample)) >= 0.7 * len(sample):
            ranks[name] = ("transcript" in heading, not stable, not named)
    return sorted(ranks, key=ranks.__getitem__)


def _shown_column(
    texts: dict[str, list[str]], symbols: list[str], ids: list[str], given: str | None
) -> str | None:
    if given is None:
        better = symbols and (are_accessions(ids) or _outranks_index(symbols[0], texts[symbols[0]], ids))
        return symbols[0] if better else None
    if given == INDEX and INDEX not in texts:
        return None
    if column := vocabulary.match(given, texts):
        return column
    raise ChoiceNeeded(f"The genes have no column '{given}'.", "gene_names", [INDEX, *texts])


def _outranks_index(column: str, names: list[str], ids: list[str]) -> bool:
    """Whether a column declares symbols that are unlike the index, which is then of probes or gene models."""
    heading = vocabulary.words(column)
    if _SYMBOL_COLUMN.fullmatch(heading) and _are_serial(ids) and not _are_serial(names):
        return True
    worded = np.mean([" " in name for name in names]) > 0.1
    if worded or not re.search("symbol|(gene|feature) ?name", heading):
        return False
    # The symbols of another species, or older ones, are no better than the file's own.
    if re.search(r"human|mouse|old|previous|original|alias", heading):
        return False
    return bool(np.mean([a.casefold() == b.casefold() for a, b in zip(names, ids, strict=True)]) < 0.1)


def _are_serial(names: list[str]) -> bool:
    """Whether the names are a few stems with numbers, as those of gene models, probes and isotopes are."""
    sample = _sample(names)
    if sum(_SERIAL.fullmatch(name) is not None for name in sample) > len(sample) / 2:
        return True
    # Olfr1 to Olfr9 are symbols all the same.
    long = sum(re.search(r"\d{5}", name) is not None for name in sample) > len(sample) / 2
    return long and len({re.sub(r"\d+", "", name) for name in sample}) <= max(1, len(sample) / 10)


def _split(names: list[str]) -> tuple[list[str], list[str]] | None:
    """The symbols and the identifiers, if most names hold both."""
    sample = _sample(names)
    for pattern in _JOINED:
        found = [both for name in sample if (both := pattern.fullmatch(name))]
        # A prefix that all names share is a genome's, not a symbol.
        if len({both["symbol"] for both in found}) > max(1, len(sample) / 2):
            parts = [(name, pattern.fullmatch(name)) for name in names]
            symbols = [both["symbol"] if both else name for name, both in parts]
            return symbols, [both["id"] if both else "" for _, both in parts]
    return None
