"""MERSCOPE and CosMx, which each write a table of counts and a table of positions."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.sorting import read_genes
from bmw_explorer.readers.formats.folders import DataSet
from bmw_explorer.readers.formats.position_tables import is_cell_header, read_positions
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Positions, Source
from bmw_explorer.readers.text.frames import UNNAMED, column_names, identifiers_of
from bmw_explorer.readers.text.tables import open_table

_FACTS = {
    "merscope": {
        "units": "µm",
        "advice": "MERSCOPE keeps them in cell_metadata.csv, beside cell_by_gene.csv.",
    },
    "cosmx": {"advice": "CosMx keeps them in a file that ends in metadata_file.csv, beside the counts."},
}


def imager_source(found: DataSet, name: str, reading: Reading) -> Source:
    cosmx = found.vendor == "cosmx"
    table = open_table(found.matrix, reading, is_cell_header)
    if not table.has_header:
        raise BMWError(f"{table.name} has no header. Use the file as the instrument's software wrote it.")
    names = column_names(table)
    keys = _key_columns(names, table.name, cosmx)
    frame, layer = read_genes(table, reading, [names.index(key) for key in keys])
    given = reading.options.coordinates_file
    path = reading.admit(given) if given else found.find(found.vendor, reading)
    positions = None if path is None else read_positions(path, reading)
    files = f"{table.name} and {path.name}" if path else table.name
    reading.log.note(f"Read {files} as {'CosMx' if cosmx else 'MERSCOPE'} output.")
    if positions is not None and not reading.options.id_column:
        own = list(positions.frame)
        if not given or (cosmx and vocabulary.match("fov", own) and vocabulary.match("cell_ID", own)):
            own_keys = _key_columns(own, positions.name, cosmx)
            rest = positions.frame if cosmx else positions.frame.drop(columns=own_keys)
            positions = Positions(positions.name, rest, _ids(positions.frame, own_keys))
    cells = Cells(
        _ids(frame, keys), frame if cosmx else frame.drop(columns=keys), positions=positions, named=True
    )
    facts = {key: value for key, value in _FACTS[found.vendor].items() if key != "units" or not given}
    return Source(name, lambda: cells, {"X": layer}, facts, outline_file=found.outline_file(reading))


def _key_columns(names: list[str], label: str, cosmx: bool) -> list[str]:
    """CosMx numbers its cells afresh in each field of view. MERSCOPE's identifier has had several names."""
    if not cosmx:
        named = (vocabulary.match(name, names) for name in ("EntityID", "cell", "cell_id", UNNAMED, "X"))
        return [next(filter(None, named), names[0])]
    keys = [vocabulary.match(name, names) for name in ("fov", "cell_ID")]
    if None in keys:
        raise BMWError(
            f"{label} lacks CosMx's columns fov and cell_ID: it has {listed(names)}. Export it again."
        )
    return list(filter(None, keys))


def _ids(frame: pd.DataFrame, keys: list[str]) -> pa.Array:
    return pc.binary_join_element_wise(
        *(identifiers_of(frame[key]) for key in keys), pa.scalar("_", pa.large_string())
    )
