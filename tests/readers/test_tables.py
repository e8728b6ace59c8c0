"""Tables of cells and lists of edges, as people save them."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bmw_engine.errors import BMWError
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.readers.edge_lists import edges_from_text, read_edges
from bmw_explorer.readers.text import tables
from tests.readers.made import dense, notes, read

CELLS = "cell,x,y,type,Gad1,Mbp\n001,1034.25,2.5,Café,3,1200\nNA,10.75,-4.125,B,0,7\nc3,99.5,6.5,B,5,0\n"
EDGES = "parent,child\nGad1,Mbp\nNA,Aqp4\nNan,Sox10\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def below_header(rows):
    return lambda text: text.replace("\n", "\n" + rows(text.splitlines()[0]), 1)


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "european": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "bars": lambda text: text.replace(",", "|"),
    "aligned": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "trailing separators": each_line(lambda line: line + ",,"),
    "blank first column": each_line(lambda line: "," + line),
    "title": lambda text: "Run 7, left hemisphere\n\n" + text,
    "padded title": lambda text: "Run 7" + "," * text.splitlines()[0].count(",") + "\n" + text,
    "comments": lambda text: "# made, by hand\n" + text + "# end\n",
    "blank rows": below_header(lambda header: "\n  \n" + "," * header.count(",") + "\n"),
    "repeated header": lambda text: text + text.splitlines()[0] + "\n",
    "footer": lambda text: text + "\nExported on Monday\n",
}


def written(tmp_path, content, name="t.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def assert_is_the_clean_table(section):
    assert list(section.cells) == ["001", "NA", "c3"]
    assert section.xy.tolist() == [[1034.25, 2.5], [10.75, -4.125], [99.5, 6.5]]
    assert dense(section).tolist() == [[3, 1200], [0, 7], [5, 0]]
    assert list(section.genes) == ["Gad1", "Mbp"]
    assert section.annotations.iloc[:, 0].tolist() == ["Café", "B", "B"]


@pytest.mark.parametrize("form", SAVED_AS)
def test_any_way_of_saving_gives_the_same_cells_and_edges(form, tmp_path):
    assert_is_the_clean_table(read(written(tmp_path, SAVED_AS[form](CELLS))))
    assert read_edges(written(tmp_path, SAVED_AS[form](EDGES))) == (
        ("Gad1", "Mbp"),
        ("NA", "Aqp4"),
        ("Nan", "Sox10"),
    )


@pytest.mark.parametrize(
    "text",
    [
        CELLS.replace("cell,x,y,type", "CELL,X,Y,TYPE"),
        CELLS.replace("cell,", ""),
        CELLS.replace("cell,", ","),
        CELLS.replace("1200", '"1,200"').replace("-", "−"),
        european(CELLS).replace("1034", "1.034").replace("1200", "1.200"),
        re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CELLS),
        CELLS.replace("Mbp\n", "Mbp\n,µm,µm,,,\n"),
        CELLS + "Total,1144.5,4.875,,8,1207\n",
        ",Position,Position,Call,Genes,Genes\n" + CELLS,
    ],
)
def test_spellings_of_headers_and_numbers(text, tmp_path):
    assert_is_the_clean_table(read(written(tmp_path, text)))


def test_blocks_may_end_anywhere_and_a_column_may_turn_to_text_late(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 700)
    table = pd.DataFrame(
        {"cell": range(400), "x": np.arange(400) / 8, "y": np.arange(400) % 17, "Gad1": range(400)}
    )
    table = table.assign(area=[*range(399), "large"], remark='two\n"lines", here', Mbp=[*[1] * 399, 0.1])
    section = read(written(tmp_path, table.to_csv(index=False)))
    np.testing.assert_array_equal(section.values, table[["Gad1", "Mbp"]])
    assert section.annotations.iloc[-1].tolist() == ["large", 'two\n"lines", here']


def test_parquet(tmp_path):
    pd.read_csv(written(tmp_path, CELLS), index_col=0, keep_default_na=False).to_parquet(
        tmp_path / "t.parquet"
    )
    assert_is_the_clean_table(read(tmp_path / "t.parquet"))


def test_a_wide_table_of_mostly_zeros_stays_sparse(tmp_path):
    values = sparse.random(20, 2100, 0.01, random_state=0).toarray()
    table = pd.DataFrame(values).add_prefix("G").assign(x=range(20), y=range(20))
    np.testing.assert_array_equal(read(written(tmp_path, table.to_csv())).values.toarray(), values)


def test_measurements_are_not_genes_and_genes_are_not_measurements(tmp_path):
    genes = [
        "Max",
        "Pc",
        "Id1",
        "Col1a1",
        "Set",
        "Impact",
        "Rep15",
        "H2-K1",
        "Cd3e",
        "mt-Co1",
        "Ddx3x",
        "Ddx3y",
    ]
    others = [
        "Area",
        "n_counts",
        "nCount_RNA",
        "UMAP_1",
        "UMAP_2",
        "leiden",
        "z",
        "PC1",
        "PC2",
        "MajorAxisLength",
    ]
    table = pd.DataFrame(np.arange(4 * 24).reshape(4, 24), columns=["x", "y", *genes, *others])
    path = written(tmp_path, table.assign(wobble=[0.5, 1.5, 2.5, 3.5]).to_csv(index=False))
    section = read(path)
    assert list(section.genes) == genes
    assert "wobble" in notes(section)
    assert list(read(path, annotation_columns="Max,Pc", gene_columns="Area").genes) == [*genes[2:], "Area"]


def test_empty_cells_are_missing_values_and_odd_gene_names_are_reported(tmp_path):
    section = read(written(tmp_path, "cell,x,y,1-Mar,Mbp,Mbp\na,1,2,,NA,4\nb,2,1,3,1,5\n"))
    np.testing.assert_array_equal(dense(section), [[np.nan, np.nan, 4], [3, 1, 5]])
    assert all(text in notes(section) for text in ("2 missing values", "dates: 1-Mar", "Mbp-1"))


def test_section_labels_that_look_like_numbers_stay_text(tmp_path):
    path = written(tmp_path, "cell,section,x,y,Mbp\na,1.1,1,2,3\nb,1.10,2,1,4\nc,1.1,3,1,5\nd,1.10,2,4,6\n")
    assert list(read(path, section="1.10").cells) == ["b", "d"]


def test_an_unclear_decimal_mark_or_code_page_is_a_question(tmp_path):
    path = written(tmp_path, "cell;x;y;Mbp\na;1.234;5;3\nb;2.500;7;4\n")
    with pytest.raises(ChoiceNeeded, match=r"'1\.234'.*--decimal"):
        read(path)
    assert (read(path, decimal="comma").xy[0, 0], read(path, decimal="point").xy[0, 0]) == (1234, 1.234)
    for gene, encoding in (("TGF-β", "cp1253"), ("遺伝子", "cp932")):
        path = written(tmp_path, f"cell,x,y,{gene}\na,1,2,3\nb,2,1,4\n".encode(encoding))
        with pytest.raises(ChoiceNeeded) as asked:
            read(path)
        assert gene in asked.value.choices[encoding]
        assert list(read(path, encoding=encoding).genes) == [gene]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CELLS[:-5], "Line 4 .* 4 fields .* truncated"),
        (CELLS.replace("Café", "Oligo, mature"), "Line 2 .* 7 fields"),
        (CELLS.replace("Café", '"Café'), "quotation mark|fields"),
        (CELLS.replace(",7\n", ",#DIV/0!\n"), "column 'Mbp' has '#DIV/0!' in data row 2"),
        (european(CELLS).replace("99,5", "99.5"), "column 'x' has '99.5'.*--decimal"),
        (CELLS.splitlines()[0], "no rows"),
        ("cell,x,y,area\na,1,2,3\n", "no columns of gene values"),
        ("cell,east,Mbp\na,1,2\n", "no spatial coordinates.*east"),
        ("gene,x,y,qv\nMbp,1,2,1\nMog,2,1,1\n", "lists transcripts"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("hello\n", "not a table"),
        ("\n\n", "no rows"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cause(text, message, tmp_path):
    with pytest.raises(BMWError, match=message):
        read(written(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("parent,child\n", ()),
        ("Parent;Child", ()),
        ("weight,CHILD,Parent\n1.5,b,a\n2,b,a\n", (("a", "b"),)),
        ("TF\tTarget gene\na\tb\n", (("a", "b"),)),
        ("a,b\nc,d\n", (("a", "b"), ("c", "d"))),
        ("gene1,gene2\ngene2,gene3\n", (("gene1", "gene2"), ("gene2", "gene3"))),
        ("parent,child\n'=a,007\n", (("=a", "007"),)),
    ],
)
def test_edge_lists(text, edges, tmp_path):
    assert read_edges(written(tmp_path, text)) == edges_from_text(text) == edges


def test_pasted_edges_and_faulty_lists(tmp_path):
    assert edges_from_text("a -> b\r\n\r\nc → d") == edges_from_text("a b\nc  d") == (("a", "b"), ("c", "d"))
    for text, message in (
        ("parent,child\na,\n", "only one gene, 'a'"),
        ("child,weight\na,1\n", "parent and child"),
    ):
        with pytest.raises(BMWError, match=message):
            read_edges(written(tmp_path, text))
