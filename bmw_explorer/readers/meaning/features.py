"""What each column of a matrix measures: a gene, another kind of feature, or a control."""

import re

import numpy as np
import pandas as pd

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.symbols import CONTROL
from bmw_explorer.readers.text.frames import text_of

RNA, ANTIBODY = "Gene Expression", "Antibody Capture"
PROBE, CODEWORD, OTHER_CONTROL = "negative probe", "blank codeword", "other control"
CONTROLS = (PROBE, CODEWORD, OTHER_CONTROL)
_KIND_COLUMN = re.compile(r"(feature )?(type|kind)s?|modalit(y|ies)|mod|assay|code class")
_RNA = re.compile(r"gene expression|gex|m? ?rna|genes?|transcripts?|endogenous")
_PROTEIN = re.compile(r"antibody capture|antibod(y|ies)|adt|ab|prot|proteins?( expression)?")
_CONTROL_KIND = re.compile(r".*\b(negative|controls?|codewords?|blanks?|false ?codes?)\b.*")
# How antibodies are named where no column says what they are.
_ANTIBODY_NAME = re.compile(r".+[-_. ](total-?seq-?[a-d]?|adt)|(adt|prot)[-_:].+|.+\|pAbO", re.I)
_PROBE = re.compile(r"neg(ative)? ?(control )?(prb|probe)|negative( \d+)?$|antisense")
_CODEWORD = re.compile(r"blank|false ?code|system control|(neg(ative)? control|unassigned) codeword")


def kinds_of(features: pd.DataFrame, ids: list[str], names: list[str]) -> tuple[np.ndarray, bool]:
    """Each feature's kind, such as `RNA` or one of `CONTROLS`, and whether the file has 10x's own list."""
    stated = _stated(features)
    if stated is None:
        antibodies = [_ANTIBODY_NAME.fullmatch(name) is not None for name in names]
        kinds = np.where(antibodies, ANTIBODY, RNA).astype(object)
    else:
        meanings = {label: _meaning(label) for label in set(stated)}
        kinds = np.array([meanings[label] for label in stated], dtype=object)
    for place, both in enumerate(zip(ids, names, strict=True)):
        if kinds[place] not in (PROBE, CODEWORD) and (name := next(filter(CONTROL.fullmatch, both), None)):
            kinds[place] = _control_kind(name)
    return kinds, stated is not None and RNA in stated


def _stated(features: pd.DataFrame) -> list[str] | None:
    """A column of kinds has RNA or antibodies among them, where one of biotypes has protein_coding."""
    for name, column in features.items():
        if _KIND_COLUMN.fullmatch(vocabulary.words(str(name))):
            labels = text_of(column).to_pylist()
            meanings = {_meaning(label) for label in set(labels) if label}
            biotypes = "protein coding" in map(vocabulary.words, meanings)
            if RNA in labels or (meanings & {RNA, ANTIBODY} and not biotypes):
                return labels
    return None


def _meaning(label: str) -> str:
    spoken = vocabulary.words(label)
    if _CONTROL_KIND.fullmatch(spoken):
        return _control_kind(label)
    if _PROTEIN.fullmatch(spoken):
        return label if label == "Protein Expression" else ANTIBODY
    return RNA if _RNA.fullmatch(spoken) or not label else label


def _control_kind(name: str) -> str:
    """Deprecated codewords and genomic controls detect something real, so they measure no background."""
    spoken = vocabulary.words(name)
    return CODEWORD if _CODEWORD.match(spoken) else PROBE if _PROBE.match(spoken) else OTHER_CONTROL
