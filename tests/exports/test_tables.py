import io

import numpy as np
import pandas as pd
import pytest

from bmw_engine.errors import BMWError
from bmw_explorer.csv_files import csv_bytes, write_csv


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1"])
def test_formulas_become_text_in_cells_and_headers(name, dtype):
    table = pd.DataFrame({name: pd.Series([name, "Gfap", None], dtype=dtype), "b": [-0.5, 1, np.nan]})
    before = table.copy()
    read = pd.read_csv(io.BytesIO(csv_bytes(table)))
    assert list(read.columns) == [f"'{name}", "b"]
    assert read.iloc[:2].to_numpy().tolist() == [[f"'{name}", -0.5], ["Gfap", 1]]
    assert read.iloc[2].isna().all()
    pd.testing.assert_frame_equal(table, before)


def test_awkward_names_come_back_whole(tmp_path):
    table = pd.DataFrame(
        {"gene": ['a,"b"', "two\nlines", "x\r=1", "Tgfβ"], "kept": [True, False, True, True]}
    )
    write_csv(table, tmp_path / "new" / "table.csv")
    assert pd.read_csv(tmp_path / "new" / "table.csv").to_dict() == table.to_dict()


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BMWError, match="Could not write"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "file" / "table.csv")
