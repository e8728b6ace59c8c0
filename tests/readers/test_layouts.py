"""Layouts that no vendor fixed, Stereo-seq, workbooks, and advice that works when it is followed."""

import datetime
import gzip
import io
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.readers.formats import stereo
from bmw_explorer.readers.text import tables
from tests.readers.made import (
    advised,
    assert_is,
    csv,
    dense,
    guess,
    notes,
    panel,
    places,
    positions,
    read,
    saved,
    tissue,
)

N = 60
COUNTS, XY = panel(N), positions(N)
PLACES = places(COUNTS.index).rename_axis("cell")
GRID = np.column_stack([np.arange(N) % 10 + 2, np.arange(N) // 10 + 2])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("pattern", "shift"),
    [("{}x{}", 0), ("X{}x{}", 0), ("{}.5x{}.5", 0.5), ("CN24_D1_{}x{}", 0), ("s_008um_{1:05}_{0:05}-1", 0)],
)
def test_positions_in_the_spots_names(pattern, shift, transposed, tmp_path):
    matrix = COUNTS.set_axis([pattern.format(*spot) for spot in GRID])
    section = read(csv(matrix.T if transposed else matrix, tmp_path / "t.tsv", sep="\t"))
    assert_is(section, COUNTS, GRID + shift)
    assert "Positions come from the cells' names." in section.notes


def test_spot_names_of_two_arrays_are_two_sections_and_a_table_of_spots_refines_them(tmp_path):
    names = [f"{x}x{y}" for x, y in GRID]
    both = pd.concat([COUNTS.set_axis([f"{array}_{name}" for name in names]) for array in "AB"])
    assert_is(read(csv(both, tmp_path / "both.csv"), section="B"), COUNTS, GRID)
    spots = pd.DataFrame(GRID, columns=["x", "y"]).assign(pixel_x=XY[:, 0], pixel_y=XY[:, 1])[::-1]
    table = csv(spots, tmp_path / "spots.csv", index=False)
    path = csv(COUNTS.set_axis(names), tmp_path / "t.csv")
    assert_is(read(path, coordinates_file=table, coordinates="pixel_x,pixel_y"), COUNTS)


def market(path, values):
    path.parent.mkdir(exist_ok=True)
    scipy_io.mmwrite(content := io.BytesIO(), sparse.coo_array(values))
    path.write_bytes(gzip.compress(content.getvalue()) if path.suffix == ".gz" else content.getvalue())
    return path


BARE, BY_R = {"index": False, "header": False}, {"header": ["x"]}


@pytest.mark.parametrize(
    ("matrix", "cells", "genes", "table", "how"),
    [
        ("S_MoleculesPerMatchedBead.mtx", "S_barcodes.tsv", "S_genes.tsv", "S_MatchedBeadLocation.csv", BARE),
        ("matrix.mtx.gz", "barcodes.txt", "gene_names.txt", "coords.csv", BARE),
        ("counts.mtx", "cells.csv", "features.csv", "where.csv", BY_R),
        ("X.mtx", "obs_names.txt", "var_names.txt", "spatial.csv", {"index": False}),
        ("expr.mtx", "colnames.txt", "rownames.txt", "xy.csv", BARE),
        ("count_matrix.mtx", None, "all_genes.csv", "cell_metadata.csv", BARE),
    ],
)
@pytest.mark.parametrize("by_gene", [True, False])
def test_matrix_market_with_side_files_under_any_names(matrix, cells, genes, table, how, by_gene, tmp_path):
    folder = tmp_path / "run"
    path = market(folder / matrix, COUNTS.T if by_gene else COUNTS)
    for name, names in ((cells, COUNTS.index), (genes, COUNTS.columns)):
        if name:
            csv(pd.Series(names), folder / name, **how)
    csv(PLACES[::-1] if cells else PLACES, folder / table)
    assert_is(read(folder), COUNTS)
    assert_is(read(path, coordinates_file=folder / table), COUNTS)
    assert_is(read(shutil.make_archive(tmp_path / "run", "zip", folder)), COUNTS)


def test_matrix_market_without_its_lists_or_with_anothers(tmp_path):
    path = market(tmp_path / "a_counts.mtx", COUNTS.T)
    market(tmp_path / "b_counts.mtx", COUNTS.T)
    csv(pd.Series(COUNTS.columns), tmp_path / "b_genes.tsv", **BARE)
    with pytest.raises(BMWError, match="Matrix Market file of 8 × 60, which does not name its genes"):
        read(path)
    csv(pd.Series(COUNTS.columns), tmp_path / "a_genes.tsv", **BARE)
    csv(pd.Series([*COUNTS.index, "c60"]), tmp_path / "a_barcodes.tsv", **BARE)
    with pytest.raises(BMWError, match=r"needs 60 barcodes, but a_barcodes\.tsv lists 61"):
        read(path)


@pytest.mark.parametrize(
    ("matrix", "table"),
    [
        ("expr.txt", "locs.txt"),
        ("a.csv", "b.csv"),
        ("spatial_counts.csv", "cells.csv"),
        ("in/dge.tsv", "beads.csv"),
    ],
)
@pytest.mark.parametrize("transposed", [False, True])
def test_a_folder_with_one_plain_answer_whatever_else_it_holds(matrix, table, transposed, tmp_path):
    csv(COUNTS.T if transposed else COUNTS, tmp_path / matrix, sep=" ", index_label=False)
    csv(PLACES.add_prefix("sdim").assign(area=XY[:, 0], population=3)[::-1], tmp_path / table)
    (tmp_path / "README.txt").write_text("Counts of one section.\nSee the paper, page 3.\n")
    csv(PLACES.assign(gene=np.resize(COUNTS.columns, N), qv=20), tmp_path / "molecules.csv")
    csv(PLACES.add_prefix("umap_"), tmp_path / "reduced.csv")
    csv(pd.DataFrame({"type": "T", "leiden": 3}, COUNTS.index), tmp_path / "calls.csv")
    assert_is(read(tmp_path), COUNTS)


def test_each_sample_of_a_folder_gets_its_own_positions_or_none(tmp_path):
    for shift, sample in enumerate(["s1", "s1_b", "s2"]):
        csv(COUNTS, tmp_path / f"{sample}_counts.csv")
        csv(PLACES + shift, tmp_path / f"{sample}_coords.csv")
    with pytest.raises(ChoiceNeeded, match="3 data sets") as asked:
        read(tmp_path)
    for shift, name in zip([1, 0, 2], asked.value.choices, strict=True):
        assert_is(read(tmp_path, table=name), COUNTS, XY + shift)
    for sample in ("s1_b", "s2"):
        (tmp_path / f"{sample}_coords.csv").unlink()
        with pytest.raises(ChoiceNeeded, match="no spatial coordinates"):
            read(tmp_path, table=f"{sample}_counts.csv")


def tiled(tmp_path, pitch, **columns):
    """Four squares of side 1,000. Each column is a pattern for a square's label."""
    squares, adata = np.repeat(range(4), 100), tissue(400)
    adata.obsm["spatial"] += pitch * np.column_stack([squares % 2, squares // 2])
    for name, pattern in columns.items():
        adata.obs[name] = [pattern.format(square) for square in squares]
    return saved(adata, tmp_path / "a.h5ad")


@pytest.mark.parametrize(
    ("pitch", "columns"),
    [
        (1000, {"ImageNumber": "{}"}),
        (1000, {"library_id": "{}", "fov": "F{}"}),
        (1000, {"sample": "S{}"}),
        (3000, {"Sample Name": "Scan1_[10{},44213].im3"}),
        (3000, {"batch": "fov_{}"}),
    ],
)
def test_fields_of_view_are_one_section_whatever_they_are_called(pitch, columns, tmp_path):
    path = tiled(tmp_path, pitch, **columns)
    section = read(path)
    assert len(section.cells) == 400
    with pytest.raises(ChoiceNeeded, match="4 sections"):
        read(path, **advised(notes(section), "--section-column"))


@pytest.mark.parametrize(
    ("pitch", "columns"),
    [(0, {"ImageNumber": "{}"}), (0, {"ROI": "{}"}), (3000, {"sample": "S{}"}), (1000, {"section": "{}"})],
)
def test_sections_are_not_taken_for_fields_of_view(pitch, columns, tmp_path):
    with pytest.raises(ChoiceNeeded, match="4 sections"):
        read(tiled(tmp_path, pitch, **columns))


@pytest.mark.parametrize("name", ["fov", "Field", "tile_nr"])
def test_fields_on_top_of_each_other_open_one_at_a_time_as_advised(name, tmp_path):
    path = tiled(tmp_path, 0, **{name: "{}"})
    with pytest.raises(ChoiceNeeded, match="local to each field") as asked:
        read(path)
    options = advised(str(asked.value), "--section-column") | advised(str(asked.value), "--coordinates")
    np.testing.assert_array_equal(read(path, section="1", **options).xy, positions(400)[100:200])


def test_advice_about_positions_and_stray_words_works(tmp_path):
    unnamed = saved(tissue(spatial=False, n_counts=range(N), x4=XY[:, 0], x5=XY[:, 1]), tmp_path / "a.h5ad")
    in_table = csv(PLACES.set_axis(["east", "north"], axis=1).join(COUNTS), tmp_path / "a.csv")
    in_names = csv(COUNTS.set_axis([f"DNB_{x}_{y}" for x, y in XY]), tmp_path / "b.csv")
    worded = csv(PLACES.join(COUNTS).assign(Sox2=[*COUNTS["Mbp"][1:], "high"]), tmp_path / "c.csv")
    cases = dict.fromkeys([unnamed, in_table, in_names], "--coordinates") | {worded: "--annotation-columns"}
    for path, flag in cases.items():
        with pytest.raises(BMWError) as refusal:
            read(path)
        np.testing.assert_array_equal(read(path, **advised(str(refusal.value), flag)).xy, XY)


def nanoballs(rows=3000):
    random = np.random.default_rng(0)
    columns = {"geneID": random.choice(COUNTS.columns, rows), "x": random.integers(1000, 1400, rows)}
    return pd.DataFrame(
        columns | {"y": random.integers(0, 300, rows), "MIDCount": random.integers(1, 5, rows)}
    )


def gem(path, table, size=1):
    text = f"#FileFormat=GEMv0.1\n#BinSize={size}\n#OffsetX=9\n" + table.to_csv(sep="\t", index=False)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def assert_is_binned(section, table, size):
    bins = table.assign(x=table["x"] // size, y=table["y"] // size)
    expected = bins.pivot_table("MIDCount", ["x", "y"], "geneID", "sum", fill_value=0)[list(section.genes)]
    assert_is(section, expected, (np.array(list(expected.index)) + 0.5) * size)


def test_gem_is_binned_at_the_size_asked_for_and_cropped(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr(stereo, "_PENDING", 100)
    table = nanoballs()
    path = gem(tmp_path / "chip.gem.gz", table.assign(ExonCount=1))
    assert_is_binned(read(tmp_path), table, 50)
    assert_is_binned(read(path, bin_size=30), table, 30)
    assert_is_binned(read(path, bin_size=100, crop="1000,0,1200,300"), table[table["x"] < 1200], 100)
    assert guess(read(path), "bin_size").value == "50"
    with pytest.raises(ChoiceNeeded, match="whole number"):
        read(path, bin_size="0")
    with pytest.raises(BMWError, match="No bin"):
        read(path, crop="0,0,5,5")


@pytest.mark.parametrize(("step", "numbers"), [(1, int), (1, float), (20, int), (20, float)])
def test_gem_that_is_already_binned_counts_in_bins_or_in_nanoballs(step, numbers, tmp_path):
    table = nanoballs()
    coarse = table.assign(x=table["x"] // 20 * step, y=table["y"] // 20 * step)
    path = gem(tmp_path / "chip.gem", coarse.astype(dict.fromkeys(["x", "y", "MIDCount"], numbers)), size=20)
    fine = gem(tmp_path / "fine.gem", table)
    for size in (None, 40):
        np.testing.assert_array_equal(
            dense(read(path, bin_size=size)), dense(read(fine, bin_size=size or 20))
        )
    with pytest.raises(ChoiceNeeded, match="multiple of the file's own, 20"):
        read(path, bin_size=50)


@pytest.mark.parametrize("column", ["geneID", "x", "MIDCount"])
def test_gem_names_the_line_that_holds_an_na(tmp_path, column):
    table = nanoballs().astype(object)
    table.loc[table.index[6], column] = "NA"
    with pytest.raises(BMWError, match=r"see line 11, '.*NA"):
        read(gem(tmp_path / "chip.gem", table))


@pytest.mark.parametrize("no_cell", [0, 0.0, -1.0, "NA"])
def test_gem_with_cells_and_both_gene_names(tmp_path, no_cell):
    table = nanoballs().rename(columns={"geneID": "geneName"})
    table.insert(0, "geneID", [f"ENSMUSG{COUNTS.columns.get_loc(name):011}" for name in table["geneName"]])
    table["CellID"] = np.where(table["y"] < 150, 0, table["x"] // 20)
    written = table["CellID"].astype(int if no_cell == "NA" else type(no_cell)).astype(object)
    section = read(gem(tmp_path / "cells.gem", table.assign(CellID=written.mask(written == 0, no_cell))))
    cells = table[table["CellID"] > 0]
    order = section.cells.astype(int)
    expected = cells.pivot_table("MIDCount", "CellID", "geneName", "sum").loc[order, section.genes]
    assert_is(section, expected, cells.groupby("CellID")[["x", "y"]].mean().loc[order])
    assert (len(order), section.genes[section.gene_positions(["ENSMUSG00000000001"])[0]]) == (20, "Mbp")


def test_gem_takes_no_more_memory_for_more_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 40_000)
    monkeypatch.setattr(stereo, "_PENDING", 1000)
    peaks = []
    for rows in (1000, 12_000, 100_000):
        path = gem(tmp_path / "chip.gem", nanoballs(rows))
        monkeypatch.setattr(tables, "encoding_of", lambda *_: "utf-8")
        tracemalloc.start()
        read(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, startrow=2, startcol=1)
            book.sheets[name]["A1"] = "Supplementary table 3"
    return path


def test_a_workbook_of_cells_below_a_title(tmp_path):
    table = PLACES.join(COUNTS).set_axis(pd.RangeIndex(1, N + 1, name="cell"))
    section = read(workbook(tmp_path / "brain.xlsx", Sheet1=table))
    assert_is(section, COUNTS)
    assert (section.name, section.cells[0]) == ("brain", "1")
    dated = table.rename(columns={"Max": datetime.date(2024, 9, 2)})
    assert "into dates: 2024-09-02" in notes(read(workbook(tmp_path / "dated.xlsx", Sheet1=dated)))


def test_a_workbooks_sheets_go_together_or_are_a_question(tmp_path):
    legend = pd.DataFrame({"meaning": ["the cell", "its place"]}, ["cell", "x"])
    assert_is(read(workbook(tmp_path / "a.xlsx", Legend=legend, Counts=COUNTS, Where=PLACES[::-1])), COUNTS)
    path = workbook(tmp_path / "b.xlsx", left=PLACES.join(COUNTS), right=PLACES.join(COUNTS + 1))
    with pytest.raises(ChoiceNeeded, match="left, right"):
        read(path)
    assert_is(read(path, table="right"), COUNTS + 1)
    table = workbook(tmp_path / "c.xlsx", Sheet1=PLACES)
    assert_is(read(csv(COUNTS, tmp_path / "c.csv"), coordinates_file=table), COUNTS)
