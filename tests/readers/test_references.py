"""Gene sets and known pairs, as people save them."""

import gzip

import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer.readers.gene_sets import read_gene_sets
from bmw_explorer.readers.known_pairs import read_known_pairs

SETS = {"T_cell": ("CD3E", "CD2", "SEPTIN2"), "B_cell": ("MS4A1", "HLA-DRA")}
GMT = "T_cell\tT cells, all\tCD3E\tCD2\tSEPTIN2\nB_cell\thttp://example.org/b\tMS4A1\tHLA-DRA\n"
PAIRS = [("CD274", "PDCD1"), ("CCL19", "CCR7"), ("HLA-E", "KLRC1")]


def file(tmp_path, content, name="given.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    "content",
    [
        GMT,
        GMT.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(("\ufeff# made today\nMy sets\n\n" + GMT).encode()),
        "name\tdescription\tgenes\n" + GMT.replace("DRA", "DRA\t\t").replace("SEPTIN2", "2-Sep\tCD2"),
        'T_cell,"T cells, all",CD3E,CD2,SEPTIN2\nB_cell,na,MS4A1,HLA-DRA,\n',
        "T_cell\t\tCD3E,1.0\tCD2,0.5\tSEPTIN2,1.0\nB_cell\t\tMS4A1,1.0\tHLA-DRA,1.0\n",
        "T_cell\tCD3E\tCD2\tSEPTIN2\nB_cell\tMS4A1\tHLA-DRA\n",
        "T_cell na  CD3E CD2 SEPTIN2\nB_cell na MS4A1 HLA-DRA\n",
        "term\tgenes\nT_cell\tCD3E, CD2, SEPTIN2\nB_cell\tMS4A1;HLA-DRA\n",
        "gs_name,entrez_gene,gene_symbol\n" + "".join(f"{s},1,{g}\n" for s in SETS for g in SETS[s]),
        "My markers,\n,\nset,gene\n" + "".join(f"{s},{g}\n" for s in SETS for g in SETS[s]),
    ],
    ids=range(11),
)
def test_gene_sets_in_every_layout(tmp_path, content):
    assert {each.name: each.genes for each in read_gene_sets(file(tmp_path, content))} == SETS


def test_descriptions_repeated_names_and_workbooks(tmp_path):
    rows = [line.split("\t") for line in (GMT + "B_cell\tna\tCD19\nEmpty\tna").splitlines()]
    pd.DataFrame(rows).to_excel(tmp_path / "sets.xlsx", header=False, index=False)
    found = read_gene_sets(tmp_path / "sets.xlsx")
    assert [each[:2] for each in found] == [("T_cell", "T cells, all"), ("B_cell", ""), ("B_cell-1", "")]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("gene_a\tgene_b\tsource\n", "{a}\t{b}\tStringDB\n"),
        ("", "{a},{b}\n{b},{a}\n{a},{a}\n"),
        ("", "{a} {b} 0.9\n"),
        ("", "{a}\tpp\t{b}\n"),
        ("", "{a}\t{b}\tActivation\t123\n"),
        ("first;second\n", "{a};{b}\n"),
        ("#node1\tnode2\tnode1_string_id\tcombined_score\n", "{a}\t{b}\t9606.ENSP0000{i}\t0.9\n"),
        ("source,target,source_genesymbol,target_genesymbol\n", "P0000{i},Q0000{i},{a},{b}\n"),
        ('"","lr_pair","ligand_gene_symbol","receptor_gene_symbol"\n', '"{i}","{a}_{b}","{a}","{b}"\n'),
        ("ID A,ID B,Official Symbol Interactor A,Official Symbol Interactor B\n", "{i},{i},{a},{b}\n"),
    ],
)
def test_known_pairs_in_every_layout(tmp_path, header, row):
    text = header + "".join(row.format(a=a, b=b, i=i) for i, (a, b) in enumerate(PAIRS, 1))
    assert read_known_pairs(file(tmp_path, text)) == PAIRS


def test_a_complex_pairs_each_of_its_parts(tmp_path):
    path = file(tmp_path, "ligand,receptor\nVCAM1,ITGA4_ITGB1\ngene_1,gene_2\nIL2,\n")
    assert read_known_pairs(path) == [("VCAM1", "ITGA4"), ("VCAM1", "ITGB1"), ("gene_1", "gene_2")]


@pytest.mark.parametrize(
    ("reader", "content", "complaint"),
    [
        (read_gene_sets, "CD3E\nCD2\n", "Found no gene sets"),
        (read_gene_sets, "cell,x,y\nc1,0.5,1.5\nc2,2.5,3.5\n", "holds numbers"),
        (read_gene_sets, '{"T": ["CD3E"]}', "JSON, not a GMT"),
        (read_known_pairs, "protein1 protein2 score\n9606.ENSP01 9606.ENSP02 900\n", "genes' symbols"),
        (read_known_pairs, "CD3E\nCD2\n", "no two columns"),
        (read_known_pairs, "gene_a,gene_b\n", "has no pairs"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, reader, content, complaint):
    with pytest.raises(BMWError, match=complaint):
        reader(file(tmp_path, content))
