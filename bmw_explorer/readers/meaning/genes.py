"""Which features are genes."""

import re

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.symbols import CONTROL, gene_names
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.frames import text_of

_MONTHS = "(Mar|Sep|Sept|Dec|Oct|Feb|Nov|Apr)"
_DATE = re.compile(rf"\d\d?-{_MONTHS}|{_MONTHS}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?")


def choose_genes(features: pd.DataFrame, reading: Reading) -> tuple[np.ndarray, pd.Index, pd.Index | None]:
    """The increasing columns of the matrix that are genes, a unique name for each, and their other names."""
    ids = text_of(features.index).to_pylist()
    names, others = gene_names(features, ids, reading)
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
    second = None if others is None else pd.Index(others, dtype=object)[columns]
    return columns, pd.Index(unique, dtype=object), second


def _without_controls(
    features: pd.DataFrame, ids: list[str], names: list[str], reading: Reading
) -> np.ndarray:
    control = np.array(
        [any(map(CONTROL.fullmatch, both)) for both in zip(ids, names, strict=True)], dtype=bool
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
