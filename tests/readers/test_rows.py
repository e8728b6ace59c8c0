"""Rows that are no cells, known by their values."""

import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from tests.readers.made import advised, assert_is, csv, notes, panel, places, read

COUNTS = panel()
CELLS = places(COUNTS.index).join(COUNTS).rename_axis("cell")
ROWS, COLUMNS = np.nonzero(COUNTS.to_numpy())
NOISE = np.random.default_rng(0).random(len(ROWS)).round(3)
SPOTS = CELLS[["x", "y"]].iloc[ROWS].reset_index(drop=True)
SYMBOLS = COUNTS.columns[COLUMNS]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ({}, {"Summe": CELLS.sum()}),
        ({}, {"": CELLS.sum(), "Moyenne": CELLS.mean().round(2)}),
        ({"All": CELLS.sum()}, {}),
        ({"1": pd.Series(range(2, 12), CELLS.columns)}, {}),
        ({}, {"unassigned": CELLS.max() * 3}),
    ],
    ids=["total", "total and mean", "total first", "numbered columns", "unassigned"],
)
def test_an_outer_row_that_is_no_cell_is_left_out_with_a_note(above, below, tmp_path):
    table = pd.concat([pd.DataFrame(above).T, CELLS.astype(object), pd.DataFrame(below).T]).rename_axis(
        "cell"
    )
    section = read(csv(table, tmp_path / "t.csv"))
    assert_is(section, COUNTS)
    assert "row" in notes(section)


def test_a_large_cell_at_the_end_stays(tmp_path):
    table = CELLS.copy()
    table.iloc[-1, 2:] = COUNTS.sum() + 40
    assert_is(read(csv(table, tmp_path / "t.csv")), table.iloc[:, 2:])


@pytest.mark.parametrize(
    "columns",
    [
        {"name": SYMBOLS, "Q": NOISE},
        {"probe": SYMBOLS, "Ch1": NOISE, "Ch2": NOISE, "Ch3": NOISE},
        {"Class": SYMBOLS, "Amp": NOISE},
        {"marker": SYMBOLS, "Expr": NOISE},
        {"gene": COLUMNS, "Amp": NOISE},
        {"gene": SYMBOLS, **{f"bit{bit}": (bit / 70 < NOISE).astype(int) for bit in range(70)}},
    ],
    ids=lambda columns: "-".join(list(columns)[:2]),
)
def test_transcripts_beside_columns_named_like_genes_are_refused_unless_overruled(columns, tmp_path):
    path = csv(SPOTS.assign(**columns), tmp_path / "t.csv", index=False)
    with pytest.raises(BMWError, match="lists transcripts") as refusal:
        read(path)
    assert len(read(path, **advised(str(refusal.value), "--annotation-columns")).cells) == len(SPOTS)


def test_a_list_of_transcripts_without_a_header_is_named_as_one(tmp_path):
    table = SPOTS.astype(int).assign(z=COLUMNS, gene=SYMBOLS)
    with pytest.raises(BMWError, match="lists transcripts"):
        read(csv(table, tmp_path / "t.txt", index=False, header=False, sep="\t"))


@pytest.mark.parametrize(
    "labels", ["Astro Oligo Endo Micro Peri Neuron", "C1 C2 C3 C4 C5 C6", "Pvalb Sst Vip Lamp5 Sncg L5"]
)
def test_cells_of_a_few_genes_and_many_types_are_cells(labels, tmp_path):
    genes = COUNTS[["Mbp", "Max"]]
    table = places(genes.index).assign(label=np.resize(labels.split(), len(genes))).join(genes)
    assert_is(read(csv(table, tmp_path / "t.csv")), genes)


def test_gem_with_grouped_thousands_is_a_question_and_a_row_without_a_gene_is_named(tmp_path):
    path = tmp_path / "chip.gem"
    path.write_text("geneID\tx\ty\tMIDCount\nMbp\t1.010\t7\t2\nMog\t2.010\t7\t1\n")
    with pytest.raises(BMWError, match="thousands separator"):
        read(path)
    assert read(path, decimal="comma").xy.tolist() == [[1025, 25], [2025, 25]]
    path.write_text("geneID\tx\ty\tMIDCount\nMbp\t1\t7\t2\n\t2\t7\t1\n")
    with pytest.raises(BMWError, match=r"row 2 .* names no gene"):
        read(path)
