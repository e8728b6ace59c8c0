"""Pairing a matrix with its positions after either has been through another program."""

import numpy as np
import pytest

from bmw_engine import BMWError
from bmw_explorer.readers import ChoiceNeeded
from tests.readers.made import advised, assert_is, csv, notes, panel, places, positions, read, saved, tissue

N = 60
COUNTS, XY = panel(N), positions(N)
BARCODES = ["".join(letters) for letters in np.random.default_rng(0).choice(list("ACGT"), (N, 12))]
FROM_0, FROM_1 = np.arange(N), np.arange(1, N + 1)


def joined(tmp_path, ours, theirs, *, dropped=(), heading=None, transposed=False, **options):
    matrix = COUNTS[: len(ours)].set_axis(ours).rename_axis(heading)
    table = places(range(N)).drop(list(dropped))
    table = table.set_axis(theirs if len(theirs) < N else np.delete(theirs, list(dropped))).rename_axis(
        "cell"
    )
    path = csv(matrix.T if transposed else matrix, tmp_path / "counts.csv")
    return read(path, coordinates_file=csv(table[::-1], tmp_path / "xy.csv"), **options)


@pytest.mark.parametrize("heading", [None, "cell"])
@pytest.mark.parametrize(
    ("ours", "theirs", "dropped"),
    [
        (FROM_1, FROM_0, [20, 50]),
        (FROM_0, FROM_1, [20, 50]),
        (FROM_1, FROM_0, [N - 1]),
        (FROM_1, FROM_1[:-3], [5, 6, 7]),
        ([f"cell_{n}" for n in FROM_1], [f"cell_{n}" for n in FROM_0], [20]),
        ([f"cell_{n}" for n in FROM_1], FROM_0, []),
    ],
)
def test_numbers_that_only_nearly_match_are_refused(ours, theirs, dropped, heading, tmp_path):
    with pytest.raises(BMWError, match=r"only nearly match|No identifier"):
        joined(tmp_path, ours, theirs, dropped=dropped, heading=heading)


def test_row_numbers_that_would_fit_either_way_are_a_question(tmp_path):
    with pytest.raises(ChoiceNeeded, match="fit as well") as asked:
        joined(tmp_path, FROM_1, FROM_0, dropped=[0, 20])
    assert list(asked.value.choices) == ["cell"]
    kept = np.delete(FROM_0, [20, N - 1])
    for options in ({"id_column": "cell"}, {"heading": "cell"}):
        assert_is(
            joined(tmp_path, FROM_1, FROM_1, dropped=[20, N - 1], **options), COUNTS.iloc[kept], XY[kept]
        )


@pytest.mark.parametrize("numbers", [FROM_0, FROM_1, FROM_1 * 7])
def test_the_same_numbers_with_some_left_out_are_joined(numbers, tmp_path):
    kept = np.delete(FROM_0, [20, 50])
    assert_is(joined(tmp_path, numbers, numbers, dropped=[20, 50]), COUNTS.iloc[kept], XY[kept])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("{code}.1", "{code}-1"),
        ("{code}", "{code}-1"),
        ("{code}-1_1", "{code}-1"),
        ("brain_{code}.1", "{code}-1"),
        ("{code}-1", "S1:{code}-1"),
        ("X{number}", "{number}"),
        ("{number:04}", "{number}"),
        ("cell_{number}", "{number}"),
        ("b'{code}'", "{code}"),
    ],
)
def test_rewritten_identifiers_are_matched_with_a_note(ours, theirs, transposed, tmp_path):
    ours, theirs = (
        [side.format(code=c, number=n + 5) for n, c in enumerate(BARCODES)] for side in (ours, theirs)
    )
    section = joined(tmp_path, ours, theirs, transposed=transposed)
    assert_is(section, COUNTS)
    assert f"'{ours[0]}' in the matrix is '{theirs[0]}'" in notes(section)


def test_no_cell_is_lost_where_only_some_names_were_rewritten(tmp_path):
    names = [f"{number % 2 * '7'}{code}" for number, code in enumerate(BARCODES)]
    assert_is(joined(tmp_path, [f"X{name}" if name[0] == "7" else name for name in names], names), COUNTS)


@pytest.mark.parametrize(("ours", "theirs"), [("A_{}", "B_{}"), ("{}-1", "{}-2")])
@pytest.mark.parametrize("transposed", [False, True])
def test_another_samples_barcodes_are_not_matched(ours, theirs, transposed, tmp_path):
    ours, theirs = (list(map(side.format, BARCODES)) for side in (ours, theirs))
    with pytest.raises(BMWError, match=f"No identifier.*The matrix has {ours[0]}"):
        joined(tmp_path, ours, theirs, transposed=transposed)


def test_a_name_may_be_two_of_the_tables_columns(tmp_path):
    fields, numbers = FROM_0 // 20 + 1, FROM_0 % 20 + 1
    matrix = COUNTS.set_axis([f"{field}_{number}" for field, number in zip(fields, numbers, strict=True)])
    xy = XY + np.outer(fields, [1000, 0])
    table = places(numbers).rename_axis("cell").assign(fov=fields, x=xy[:, 0])
    section = read(csv(matrix, tmp_path / "m.csv"), coordinates_file=csv(table, tmp_path / "xy.csv"))
    assert_is(section, COUNTS, xy)


@pytest.mark.parametrize(
    ("matrix", "table", "cause"),
    [
        ({"index": False}, {}, "matrix has no cell names"),
        ({}, {"index": False}, "no column of cell identifiers"),
        ({}, {"index": False, "header": False}, "no column of cell identifiers"),
        ({"index_label": "cell"}, {}, "counts from 0"),
    ],
)
def test_rows_are_paired_in_order_only_when_asked(matrix, table, cause, tmp_path):
    path = csv(COUNTS.set_axis(FROM_1), tmp_path / "expected-counts.csv", **matrix)
    xy = csv(places(FROM_0).rename_axis("cell"), tmp_path / "cell-metadata.csv", **table)
    with pytest.raises(ChoiceNeeded, match=cause) as asked:
        read(tmp_path)
    assert (asked.value.option, list(asked.value.choices)) == ("id_column", ["row-order"])
    assert_is(read(tmp_path, id_column="row-order"), COUNTS)
    xy.write_text("".join(xy.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(BMWError, match="cannot be paired in order"):
        read(path, coordinates_file=xy, id_column="row-order")


@pytest.mark.parametrize("spell", ["s_{}_a".format, "{}_1".format, "Cell{}".format, "3_{}".format])
def test_running_numbers_inside_names_only_nearly_match_too(spell, tmp_path):
    with pytest.raises(BMWError, match="One counts from 0"):
        joined(tmp_path, list(map(spell, FROM_1)), list(map(spell, FROM_0)))


def test_a_word_before_each_number_is_no_obstacle_but_rs_column_numbers_are_no_names(tmp_path):
    assert_is(joined(tmp_path, [f"Cell{n}" for n in FROM_1], FROM_1), COUNTS)
    with pytest.raises(ChoiceNeeded, match="no cell names"):
        joined(tmp_path, [f"V{n}" for n in FROM_1], FROM_1, transposed=True)


def test_a_few_barcodes_in_common_are_a_question(tmp_path):
    theirs = BARCODES[:3] + [barcode[::-1] for barcode in BARCODES[3:]]
    with pytest.raises(ChoiceNeeded, match="Only 3 of") as asked:
        joined(tmp_path, BARCODES, theirs)
    assert_is(
        joined(tmp_path, BARCODES, theirs, **advised(str(asked.value), "--id-column")), COUNTS[:3], XY[:3]
    )


def test_identifiers_in_an_annotation_of_any_name_are_joined(tmp_path):
    adata = tissue(N, spatial=False, before_merging=BARCODES)
    table = csv(places(BARCODES).rename_axis("barcode")[::-1], tmp_path / "xy.csv")
    np.testing.assert_array_equal(read(saved(adata, tmp_path / "a.h5ad"), coordinates_file=table).xy, XY)


def test_genes_by_cells_without_a_header_keeps_its_first_gene(tmp_path):
    path = csv(COUNTS.T, tmp_path / "counts.csv", header=False)
    where = {"coordinates_file": csv(places(range(N)), tmp_path / "xy.csv", index=False)}
    with pytest.raises(ChoiceNeeded, match="no cell names") as asked:
        read(path, **where)
    assert_is(read(path, **where, **advised(str(asked.value), "--id-column")), COUNTS)


def test_a_table_that_lacks_the_first_cell_is_a_question_only_where_names_are_bare_numbers(tmp_path):
    names = [f"c{n}" for n in FROM_0]
    assert_is(joined(tmp_path, names, names, dropped=[0]), COUNTS[1:], XY[1:])
    with pytest.raises(ChoiceNeeded, match="only nearly match"):
        joined(tmp_path, FROM_0, FROM_1, dropped=[9, N - 1], heading="cell")
