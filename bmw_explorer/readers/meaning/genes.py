"""Which features are genes, and the names that biologists know them by."""

import re

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.frames import text_of

INDEX = "index"
_SYMBOL_COLUMN = re.compile(
    r"((gene|feature|hgnc|mgi|external gene) ?)?(short )?(symbol|name)s?|genes?|features?|index|target|marker"
)
_ID_COLUMN = re.compile(r"(gene|feature|ensembl|ensembl gene|entrez) ?(id|ids|identifier)?|id")
_ACCESSION = re.compile(r"(ENS[A-Z]*[GT]|FBgn|WBGene|[NX][MR]_)\d{5,}(\.\d+)?|\d+")
_CONTROL = re.compile(
    r"blank([-_. ].*|\d*)|neg[-_. ]?(control|prb|probe).*|negative[-_. ]?(\d+|control.*|probe.*)"
    r"|(system|genomic)[-_. ]?control.*|falsecode.*|(unassigned|deprecated)[-_. ]?codeword.*"
    r"|antisense[-_].*|intergenic[-_. ]region.*",
    re.I,
)
_MONTHS = "(Mar|Sep|Sept|Dec|Oct|Feb|Nov|Apr)"
_DATE = re.compile(rf"\d\d?-{_MONTHS}|{_MONTHS}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?")


def choose_genes(features: pd.DataFrame, reading: Reading) -> tuple[np.ndarray, pd.Index]:
    """The increasing columns of the matrix that are genes, and a unique name for each."""
    ids = text_of(features.index).to_pylist()
    names = _shown_names(features, ids, reading)
    columns = _without_controls(features, ids, names, reading)
    if not names:
        raise BMWError("The matrix has no genes. Check that the file was saved whole.")
    if not columns.size:
        raise BMWError(f"The matrix has only controls, such as {listed(names)}. See --keep-controls.")
    kept = [names[column] or f"unnamed-{column + 1}" for column in columns]
    unique = vocabulary.made_unique(kept)
    if renamed := [new for old, new in zip(kept, unique, strict=True) if old != new]:
        reading.log.note(f"Renamed {counted(len(renamed), 'gene')} whose name repeats: {listed(renamed)}.")
    if dates := [name for name in unique if _DATE.fullmatch(name)]:
        reading.log.note(f"A spreadsheet seems to have turned gene names into dates: {listed(dates)}.")
    return columns, pd.Index(unique, dtype=object)


def are_accessions(names: list[str]) -> bool:
    sample = [name for name in names[:: max(1, len(names) // 500)] if name and not _CONTROL.fullmatch(name)]
    return sum(_ACCESSION.fullmatch(name) is not None for name in sample) > len(sample) / 2


def _shown_names(features: pd.DataFrame, ids: list[str], reading: Reading) -> list[str]:
    texts = {
        str(name): text_of(column).to_pylist()
        for name, column in features.items()
        if column.dtype.kind in "OUS"
    }
    spoken = {name: vocabulary.words(name) for name in texts}
    symbols = [name for name in texts if _SYMBOL_COLUMN.fullmatch(spoken[name]) and any(texts[name])]
    symbols = [name for name in symbols if not are_accessions(texts[name])]
    symbols.sort(key=lambda name: ("symbol" not in spoken[name], spoken[name] == "name"))
    given = reading.options.gene_names
    if given is None:
        better = symbols and (
            are_accessions(ids) or _outranks_index(spoken[symbols[0]], texts[symbols[0]], ids)
        )
        column = symbols[0] if better else None
    elif given == INDEX and INDEX not in texts:
        column = None
    elif not (column := vocabulary.match(given, texts)):
        raise ChoiceNeeded(f"The genes have no column '{given}'.", "gene_names", [INDEX, *texts])
    others = [
        name for name in texts if name in symbols or name == column or _ID_COLUMN.fullmatch(spoken[name])
    ]
    if others and ids:
        choices = {INDEX: f"The file's own, such as {ids[0]}"}
        choices |= {name: f"{name}, such as {texts[name][0]}" for name in others}
        reading.log.guess("gene_names", column or INDEX, choices)
    if column is None:
        return ids
    names = ["" if name in ("nan", "NA", "None") else name for name in texts[column]]
    kept = f" {counted(names.count(''), 'gene')} without one kept the identifier." if "" in names else ""
    reading.log.note(
        f"Gene names come from the column '{column}', in place of identifiers like {ids[0]}.{kept}"
    )
    return [name or identifier for name, identifier in zip(names, ids, strict=True)]


def _outranks_index(heading: str, names: list[str], ids: list[str]) -> bool:
    """Whether a column declares symbols that are unlike the index, which is then of probes or gene models."""
    if (
        not re.search("symbol|(gene|feature) ?name", heading)
        or np.mean([" " in name for name in names]) > 0.1
    ):
        return False
    return bool(np.mean([a.casefold() == b.casefold() for a, b in zip(names, ids, strict=True)]) < 0.1)


def _without_controls(
    features: pd.DataFrame, ids: list[str], names: list[str], reading: Reading
) -> np.ndarray:
    control = np.array(
        [any(map(_CONTROL.fullmatch, both)) for both in zip(ids, names, strict=True)], dtype=bool
    )
    types = ""
    for name, column in features.items():
        if re.fullmatch(r"(feature )?types?", vocabulary.words(str(name))):
            kinds = np.array(text_of(column).to_pylist(), dtype=object)
            if "Gene Expression" in kinds:
                control |= kinds != "Gene Expression"
                types = listed(sorted(set(kinds) - {"Gene Expression"}))
    if not control.any():
        return np.arange(len(names))
    keep = reading.options.keep_controls
    reading.log.guess("keep_controls", keep, {False: "Leave controls out", True: "Treat controls as genes"})
    count, examples = (
        counted(int(control.sum()), "control"),
        listed(np.array(names, dtype=object)[control], 3),
    )
    if keep:
        reading.log.note(f"Kept {count} among the genes: {examples}.")
        return np.arange(len(names))
    of_type = f" Their types: {types}." if types not in ("", "none") else ""
    reading.log.note(f"Left out {count} or other non-gene features: {examples}.{of_type}")
    return np.flatnonzero(~control)
