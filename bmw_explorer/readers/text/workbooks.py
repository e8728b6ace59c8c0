"""The sheets of an Excel or OpenDocument workbook, as tables of text."""

import csv
import re
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers.reading import Reading, failing


def unpack_sheets(path: Path, reading: Reading) -> list[Path]:
    """A scratch file for each visible sheet that is not blank, named after the sheet or, if alone, the file.

    As text, they get the same care over titles, units and totals as any other table.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    folder = reading.scratch_folder()
    sheets: list[Path] = []
    with failing(path.name), path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        for about in book.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
                continue
            if (sheet := book.get_sheet_by_name(about.name)).start is None:
                continue
            name = re.sub(r'[<>:"/\\|?*]|^\.', "_", about.name)
            sheets.append(folder / (f"{name}-{len(sheets)}" if (folder / name).exists() else name))
            with sheets[-1].open("w", encoding="utf-8", newline="") as text:
                text.write("sep=\t\n")
                csv.writer(text, delimiter="\t").writerows(map(cell_text, row) for row in sheet.iter_rows())
    if not sheets:
        raise BMWError(f"{path.name} has no visible sheet with anything in it. Save or copy it again.")
    return sheets if len(sheets) > 1 else [sheets[0].rename(sheets[0].with_name(path.name))]


def cell_text(value: object) -> str:
    """A workbook stores every number as a float, and identifiers must not end in .0."""
    if isinstance(value, float) and value.is_integer():
        # Excel keeps 15 digits, so a longer identifier has been rounded, and is left looking so.
        return str(int(value)) if abs(value) < 1e15 else f"{value:.15e}"
    return str(value)
