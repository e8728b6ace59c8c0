"""Measurements among the genes of a matrix, as when it was once a table."""

import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.families import of_the_genes_family
from bmw_explorer.readers.columns.judging import ODD_NAME, Verdicts, judge
from bmw_explorer.readers.matrices import Values
from bmw_explorer.readers.meaning.features import RNA
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Layer
from bmw_explorer.section import ColumnRoles, Doubt

# Of a larger matrix only the names at each end are read, and only a small one has its values judged.
_MOST_NAMED, _ENDS, _MOST_JUDGED = 500, 30, 60


def measurements_among(
    layer: Layer, genes: pd.Index, kinds: pd.Index, values: Values, reading: Reading
) -> list[int]:
    """The columns to take as annotations. A format that declares its genes loses none unasked."""
    names = list(genes)
    given = set(vocabulary.names_in(reading.options.annotation_columns, names))
    if given >= set(names):
        raise BMWError("Every gene is named in --annotation-columns. Leave at least one out of it.")
    sure = given | set(vocabulary.names_in(reading.options.gene_columns, names))
    sure |= set(genes[kinds != RNA])
    verdicts = {i: verdict for i, verdict in _verdicts(names, values).items() if names[i] not in sure}
    aside = given | {names[i] for i, (_, is_gene) in verdicts.items() if layer.tabular and not is_gene}
    aside = given if aside >= set(names) else aside
    reading.log.sorted_columns(
        ColumnRoles(
            genes={name: name for name in names if name not in aside} if len(names) <= _MOST_NAMED else {},
            others=tuple(name for name in names if name in aside),
            doubts=tuple(Doubt(names[i], why, names[i] not in aside) for i, (why, _) in verdicts.items()),
        )
    )
    return [place for place, name in enumerate(names) if name in aside]


def _verdicts(names: list[str], values: Values) -> Verdicts:
    small = len(names) <= _MOST_NAMED
    places = range(len(names)) if small else [*range(_ENDS), *range(len(names) - _ENDS, len(names))]
    axes = vocabulary.axis_columns([names[place] for place in places], None)
    verdicts: Verdicts = {}
    if len(names) <= _MOST_JUDGED:
        verdicts = {i: found for i, found in judge(values, names).items() if found[0] != ODD_NAME}
    family = of_the_genes_family([names[place] for place in places])
    for place in places:
        if names[place] in axes or (names[place] not in family and vocabulary.is_annotation(names[place])):
            # A whole transcriptome has a gene by almost any short name.
            verdicts[place] = ODD_NAME, names[place] in axes or not (small or "_" in names[place])
    return dict(sorted(verdicts.items()))
