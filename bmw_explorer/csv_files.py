"""CSV that a spreadsheet opens without running anything in it."""

from pathlib import Path

import pandas as pd

from bmw_explorer.atomic import write_bytes

FORMULA_STARTS = ("=", "+", "-", "@")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV without the index. Text that would be read as a formula gets a leading apostrophe."""
    safe = table.set_axis(range(table.shape[1]), axis="columns")
    for position, column in safe.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[position] = column.astype(object).map(as_text)
    header = [as_text(str(name)) for name in table.columns]
    # With CRLF line ends both characters are quoted, so neither can start a row from inside a name.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n").encode()


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    write_bytes(csv_bytes(table), path)


def as_text(value: object) -> object:
    if isinstance(value, str) and (
        value.lstrip().startswith(FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
