"""Which matrix to use, and its values for one section."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.among_genes import measurements_among
from bmw_explorer.readers.columns.judging import dense
from bmw_explorer.readers.kinds import Verdict, judge_kind
from bmw_explorer.readers.limits import check_genes
from bmw_explorer.readers.matrices import BLOCK_VALUES, Matrix, StoredSparse, Values
from bmw_explorer.readers.meaning.features import PROBE
from bmw_explorer.readers.meaning.genes import Genes, choose_genes
from bmw_explorer.readers.meaning.layers import Layers
from bmw_explorer.readers.meaning.symbols import are_accessions
from bmw_explorer.readers.missing import codes_in
from bmw_explorer.readers.reading import DAMAGED, IN_MEMORY, Reading, failing
from bmw_explorer.readers.source import Layer, Source
from bmw_explorer.readers.text.frames import read_columns, text_of
from bmw_explorer.readers.text.tables import open_table
from bmw_explorer.section import KINDS, Controls


@dataclass(frozen=True, eq=False)
class Measured:
    """`kind` is given only if the user or the file states it. `aside` has the columns that are no genes.

    `found_layer` is the layer that was taken, unless it is the only one or X.
    """

    genes: pd.Index
    gene_ids: pd.Index | None
    values: Values
    kind: str | None
    aside: dict[str, np.ndarray]
    feature_kinds: pd.Index | None
    controls: Controls | None
    found_layer: str | None


def read_values(source: Source, rows: np.ndarray, cells: int, reading: Reading) -> Measured:
    """The genes, and their values at `rows` of the matrix's `cells`."""
    if source.facts.get("result"):
        # The other layers of a result are masks and uncertainties, not expression.
        source = replace(source, layers={k: v for k, v in source.layers.items() if k in ("X", "bmw_mean")})
    layers = Layers(source, rows)
    name = layers.choose(reading)
    layer = source.layers[name]
    if layer.matrix.shape != (cells, len(layer.genes)):
        raise BMWError(
            f"{name} in {source.name} is {layer.matrix.shape[0]:,} × {layer.matrix.shape[1]:,}, but the file "
            f"names {cells:,} cells and {len(layer.genes):,} genes. Save it again."
        )
    chosen = choose_genes(_described(layer, source, reading), reading)
    genes, ids, kinds = chosen.names, chosen.ids, chosen.kinds
    check_genes(len(genes), source.name)
    with failing(f"{name} in {source.name}", IN_MEMORY if "held" in source.facts else DAMAGED):
        values, controls = _genes_and_controls(layer.matrix, rows, chosen)
        values = _with_missing_as_nan(values, reading)
    aside = {}
    unsorted = not layer.sorted and not source.facts.get("result")
    if unsorted and (moved := measurements_among(layer, genes, kinds, values, reading)):
        aside = dict(zip(genes[moved], dense(values[:, moved]).T, strict=True))
        kept = np.delete(np.arange(len(genes)), moved)
        genes, kinds, values = genes[kept], kinds[kept], values[:, kept]
        ids = None if ids is None else ids[kept]
    stated = reading.options.kind or source.facts.get("kind")
    verdict = Verdict(stated) if stated else judge_kind(values)
    stated = stated or _kind_by_format(verdict, source, name)
    kind = stated or verdict.kind
    reading.log.guess("kind", kind, KINDS)
    if len(source.layers) > 1:
        about = {other: layers.describe(other) for other in source.layers if other != name}
        others = "; ".join(f"{other} ({text})" for other, text in about.items())
        about[name] = f"{counted(len(layer.genes), 'gene')}, {KINDS[kind]}"
        reading.log.guess("layer", name, {other: f"{other}: {about[other]}" for other in source.layers})
        reading.log.note(f"Values come from {name}. The file also has {others}.")
    reading.log.note(_about_kind(verdict, stated))
    found = name if name != "X" and len(source.layers) > 1 else None
    return Measured(
        genes, ids, values, stated, aside, kinds if kinds.nunique() > 1 else None, controls, found
    )


def _genes_and_controls(matrix: Matrix, rows: np.ndarray, genes: Genes) -> tuple[Values, Controls | None]:
    negatives = genes.negatives.index.to_numpy()
    if not negatives.size:
        return matrix.take(rows, genes.columns), None
    if isinstance(matrix, StoredSparse) and matrix.by_rows:
        # Taking any of its columns reads them all.
        both = np.union1d(genes.columns, negatives)
        block = matrix.take(rows, both)
        values, counts = (block[:, np.searchsorted(both, part)] for part in (genes.columns, negatives))
    else:
        values, counts = matrix.take(rows, genes.columns), matrix.take(rows, negatives)
    names, is_probe = (
        pd.Index(genes.negatives["name"].tolist(), dtype=object),
        genes.negatives["kind"] == PROBE,
    )
    return values, Controls(names, counts, is_probe.to_numpy())


def _kind_by_format(verdict: Verdict, source: Source, name: str) -> str | None:
    """What the format, or the name of the file or layer, settles where the values cannot."""
    layer = source.layers[name]
    if layer.intensities and verdict.kind != "scaled" and (verdict.kind == "counts" or verdict.may_be_counts):
        return "linear"
    expected = "expected counts" in vocabulary.words(f"{source.name} {name}")
    return "counts" if (layer.counted or expected) and verdict.may_be_counts else None


def _about_kind(verdict: Verdict, stated: str | None) -> str:
    if stated:
        return f"The values are {KINDS[stated]}."
    if verdict.kind == "counts" and not verdict.whole:
        return (
            "The values seem to be counts that are not whole numbers, as from probabilistic segmentation or "
            "binning. If they are not counts, give --kind linear or --kind logged."
        )
    doubt = (
        " If they are counts that are not whole numbers, give --kind counts." if verdict.may_be_counts else ""
    )
    return f"The values seem to be {KINDS[verdict.kind]}.{doubt}"


def _described(layer: Layer, source: Source, reading: Reading) -> pd.DataFrame:
    """The layer's genes, with the columns that only X's genes or the Allen atlas's gene.csv have."""
    genes = layer.genes
    extras = (
        [source.layers["X"].genes] if "X" in source.layers and source.layers["X"].genes is not genes else []
    )
    if reading.options.coordinates_file and genes.shape[1] == 0 and are_accessions(list(genes.index)):
        extras += _gene_table(Path(reading.options.coordinates_file).with_name("gene.csv"), reading)
    for extra in extras:
        fresh = extra.loc[~extra.index.duplicated(), [name for name in extra if name not in genes]]
        fresh = fresh.select_dtypes(exclude=["number", "bool"]).astype(object).reindex(genes.index)
        genes = genes.assign(**{str(name): column.to_numpy() for name, column in fresh.items()})
    return genes


def _gene_table(path: Path, reading: Reading) -> list[pd.DataFrame]:
    if not reading.allows(path) or not path.is_file():
        return []
    quiet = replace(reading, log=type(reading.log)())
    frame = read_columns(open_table(path, quiet, lambda row: "gene_symbol" in row), quiet, text=[0])[0]
    return [frame.iloc[:, 1:].set_axis(pd.Index(text_of(frame.iloc[:, 0]).to_pylist(), dtype=object))]


def _with_missing_as_nan(values: Values, reading: Reading) -> Values:
    stored = values if isinstance(values, np.ndarray) else values.data
    if not stored.size:
        return values
    missing = infinite = 0
    for block in np.array_split(stored, -(-stored.size // BLOCK_VALUES)) if stored.dtype.kind == "f" else ():
        if not np.isfinite(block).all():
            missing += int(np.isnan(block).sum())
            infinite += int(np.isinf(block).sum())
    if missing:
        reading.log.note(f"The matrix has {counted(missing, 'missing value')}: a fit predicts those.")
    if infinite:
        reading.log.note(f"The matrix has {counted(infinite, 'infinite value')}, taken as missing.")
        stored = np.where(np.isinf(stored), np.nan, stored)
    coded = codes_in(stored, also=(-1, -9, -99))
    # Among fractions, a least value of −1 is where they were clipped.
    if coded is not None and (stored[coded].flat[0] != -1 or (stored[stored > 0][:10_000] % 1 == 0).all()):
        reading.log.note(
            f"The matrix has {counted(int(coded.sum()), 'value')} of {stored[coded].flat[0]:,.0f}, "
            "which is a code for a missing value: a fit predicts those."
        )
        stored = np.where(coded, np.nan, stored)
    if isinstance(values, np.ndarray):
        return stored
    return (
        values
        if stored is values.data
        else type(values)((stored, values.indices, values.indptr), values.shape)
    )
