"""Which features are taken as genes."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.meaning.features import ANTIBODY, CODEWORD, CONTROLS, PROBE, RNA, kinds_of
from bmw_explorer.readers.meaning.symbols import gene_names
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.frames import text_of

ALL_FEATURES = "all"
_MONTHS = "(Mar|Sep|Sept|Dec|Oct|Feb|Nov|Apr)"
_DATE = re.compile(rf"\d\d?-{_MONTHS}|{_MONTHS}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?")


@dataclass(frozen=True, eq=False)
class Genes:
    """The increasing `columns` of the matrix that are genes, with a unique name, another name and a kind.

    `negatives` has the column, name and kind of each negative control that is left out.
    """

    columns: np.ndarray
    names: pd.Index
    ids: pd.Index | None
    kinds: pd.Index
    negatives: pd.DataFrame


def choose_genes(features: pd.DataFrame, reading: Reading) -> Genes:
    ids = text_of(features.index).to_pylist()
    shown, others = gene_names(features, ids, reading)
    if not shown:
        raise BMWError("The matrix has no genes. Check that the file was saved whole.")
    kinds, declared = kinds_of(features, ids, shown)
    names, control = np.array(shown, dtype=object), np.isin(kinds, CONTROLS)
    taken = _controls_kept(control, names, reading) | _kinds_kept(kinds, control, declared, names, reading)
    columns = np.flatnonzero(taken)
    if not columns.size:
        raise BMWError(f"The matrix has only controls, such as {listed(names)}. See --keep-controls.")
    kept = [names[column] or f"unnamed-{column + 1}" for column in columns]
    unique = vocabulary.made_unique(kept)
    if renamed := [new for old, new in zip(kept, unique, strict=True) if old != new]:
        reading.log.note(f"Renamed {counted(len(renamed), 'gene')} whose name repeats: {listed(renamed)}.")
    if dates := [name for name in unique if _DATE.fullmatch(name)]:
        reading.log.note(f"A spreadsheet seems to have turned gene names into dates: {listed(dates)}.")
    negatives = pd.DataFrame({"name": names, "kind": kinds})[np.isin(kinds, (PROBE, CODEWORD)) & ~taken]
    # A control is too faint to have a size of its own, and rises and falls with the transcripts.
    usual = RNA if RNA in kinds or control.all() else kinds[~control][0]
    return Genes(
        columns,
        pd.Index(unique, dtype=object),
        None if others is None else pd.Index(others, dtype=object)[columns],
        pd.Index(np.where(control, usual, kinds)[columns], dtype=object),
        negatives,
    )


def _controls_kept(control: np.ndarray, names: np.ndarray, reading: Reading) -> np.ndarray:
    keep = reading.options.keep_controls
    if control.any():
        choices = {False: "Leave controls out", True: "Treat controls as genes"}
        reading.log.guess("keep_controls", keep, choices)
        count, examples = counted(int(control.sum()), "control"), listed(names[control], 3)
        reading.log.note(
            f"Kept {count} among the genes: {examples}." if keep else f"Left out {count}: {examples}."
        )
    return control & keep


def _kinds_kept(
    kinds: np.ndarray, control: np.ndarray, declared: bool, names: np.ndarray, reading: Reading
) -> np.ndarray:
    """Of a matrix in which 10x's list of kinds marks the genes, only those are taken unasked."""
    options, present = reading.options, list(dict.fromkeys(kinds[~control]))
    given = options.features or (RNA if declared and not options.keep_controls else ALL_FEATURES)
    choices = {kind: kind for kind in present} | {ALL_FEATURES: "All kinds, each with its own size"}
    wanted = present if given.lower() == ALL_FEATURES else vocabulary.names_in(given, present)
    if options.features and (unknown := [kind for kind in wanted if kind not in present]):
        raise ChoiceNeeded(f"The matrix has no features of the kind '{unknown[0]}'.", "features", choices)
    if len(present) > 1:
        reading.log.guess("features", ALL_FEATURES if wanted == present else ",".join(wanted), choices)
    for kind in present if len(present) > 1 else ():
        own = names[kinds == kind]
        noun = "antibody" if len(own) == 1 else "antibodies"
        count = f"{len(own):,} {noun}" if kind == ANTIBODY else counted(len(own), "feature")
        if kind not in wanted:
            reading.log.note(f"Left out {count} ({kind}): {listed(own, 3)}. --features all takes them too.")
        elif kind != RNA and len(wanted) > 1:
            reading.log.note(f"Kept {count} ({kind}), which have their own size: {listed(own, 3)}.")
    return np.isin(kinds, wanted)
