"""Genes by symbol or identifier, and lists of them as people paste them."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer.names import positions_of
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.readers.edge_lists import read_edges
from bmw_explorer.readers.gene_lists import match_genes
from bmw_explorer.section import ReadOptions
from tests.readers import made
from tests.readers.made import GENES, guess, read, tissue

IDS = [f"ENSMUSG{number:011}" for number in range(4)]
PANEL = pd.Index(
    [
        *("Gad1", "Mbp", "Aqp4", "Septin2", "Marchf1", "Marchf2", "Mtarc2", "Sept9", "7-Mar", "HLA-DRA"),
        *("Il6", "Krt15", "Histone H3", "CD3 (Opal 520)", "CD1a,b", "2310009E13Rik", "Pou5f1"),
    ]
)
PANEL_IDS = pd.Index([f"ENSMUSG{number:011}.2" for number in range(len(PANEL))])


def described(index, options=None, **columns):
    adata = tissue()
    adata.var = pd.DataFrame(columns, index=index)
    return section_from_anndata(adata, ReadOptions(**options or {}))


@pytest.mark.parametrize(
    "heading", ["real_gene_name", "SYMBOL", "Gene.name", "mgi", "label", "V2", "gene_id"]
)
def test_symbols_are_found_in_whichever_column_holds_them(heading):
    decoys = {
        "chromosome": ["chr1", "chr2", "chr3", "chrX"],
        "kind": ["coding"] * 4,
        "name": ["glutamate decarboxylase 1", "myelin basic protein", "aquaporin 4", "Max protein"],
    }
    section = described(IDS, **decoys, **{heading: GENES})
    assert (list(section.genes), list(section.gene_ids)) == (GENES, IDS)
    assert guess(section, "gene_names").value == heading


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (GENES, {"gene_ids": IDS}),
        (GENES, {"whatever": IDS, "human_symbol": ["A1", "B1", "C1", "D1"]}),
        (list("0123"), {"a": IDS, "b": GENES}),
        ([f"{gene}_{id_}" for gene, id_ in zip(GENES, IDS, strict=True)], {}),
        ([f"{id_}|{gene}" for gene, id_ in zip(GENES, IDS, strict=True)], {}),
    ],
)
def test_both_names_are_kept_and_either_finds_the_gene(index, columns):
    section = described(index, **columns)
    assert (list(section.genes), list(section.gene_ids)) == (GENES, IDS)
    assert section.gene_positions([IDS[2], "MBP", IDS[0].lower() + ".7"]).tolist() == [2, 1, 0]
    with pytest.raises(BMWError, match=r"no gene named 'Gad2'\. Did you mean Gad1"):
        section.gene_positions(["Gad2"])


def test_a_gene_is_found_by_symbol_while_identifiers_are_shown():
    section = described(IDS, {"gene_names": "index"}, symbol=GENES)
    assert (list(section.genes), section.gene_positions(["aqp4"]).tolist()) == (IDS, [2])


def test_one_name_gives_no_identifiers_and_10x_gives_its_own(tmp_path):
    assert described(GENES, chromosome=list("1234")).gene_ids is None
    assert list(described(IDS, chromosome=["chr1", "chr2", "chr3", "chr4"]).genes) == IDS
    assert read(made.visium(tmp_path)).gene_ids[1] == "ENSG00000000001"


@pytest.mark.parametrize(
    "text",
    [
        "Gad1,Mbp,Aqp4",
        "GAD1\r\nmbp\r\n\r\nAqp4\r\nGad1",
        "Gad1\tMbp\tAqp4",
        "Gad1; Mbp;Aqp4;",
        "Gad1, Mbp, and Aqp4.",
        "(Gad1, Mbp & Aqp4)",
        'markers <- c("Gad1", "Mbp",\n  "Aqp4")',
        '[1] "Gad1" "Mbp" \n[3] "Aqp4"',
        "Index(['Gad1', 'Mbp', 'Aqp4'], dtype='object')",
        "“Gad1”, ‘Mbp’, *Aqp4*",
        "Gene symbol\nGad1\nMbp\nAqp4",
        "1. Gad1\n2. Mbp\n3. Aqp4",
        "ENSMUSG00000000000 ensmusg00000000001.9 Aqp4",
        '"","p_val","cluster","gene"\n"1",1e-30,"T cell","Gad1"\n"2",0.5,"B","Mbp"\n"3",0,"B","Aqp4"',
        "```csv\nExported,today\ngene,logFC\nGad1,1\nMbp,2\nAqp4,3\nTotal,6\n```",
        "Table S2: my markers\n\nGene\nGad1\nMbp\nAqp4",
        "\ufeffGad1\xa0Mbp\u200b Aqp4",
    ],
)
def test_a_list_in_any_form(text):
    for given in (text, text.encode(), text.encode("utf-16")):
        matches = match_genes(given, PANEL, PANEL_IDS)
        assert (matches.found, matches.missing) == (("Gad1", "Mbp", "Aqp4"), {})


@pytest.mark.parametrize(
    ("typed", "gene"),
    [
        *(
            (text, "Septin2")
            for text in ("2-Sep", "Sep-02", "02. Sep", "2024-09-02 00:00:00", "45537", "SEPT2")
        ),
        *((text, "Marchf1") for text in ("1-Mar", "2024-03-01", "3/1/2024", "01.03.2024", "March1")),
        ("SEPTIN9", "Sept9"),
        ("9-Sep", "Sept9"),
        ("Marchf7", "7-Mar"),
        ("4-Oct", "Pou5f1"),
        ("HLA.DRA", "HLA-DRA"),
        ("IL-6", "Il6"),
        ("X2310009E13Rik", "2310009E13Rik"),
    ],
)
def test_names_that_another_program_rewrote(typed, gene):
    matches = match_genes(f"Mbp, {typed}", PANEL)
    assert (matches.found, matches.read_as) == (("Mbp", gene), {typed: gene})


def test_names_with_spaces_commas_and_brackets():
    matches = match_genes("histone h3, CD1a,b CD3 (Opal 520) and HLA–DRA", PANEL)
    assert (matches.found, matches.missing) == (("Histone H3", "CD1a,b", "CD3 (Opal 520)", "HLA-DRA"), {})


def test_what_is_absent_or_ambiguous_is_listed_and_the_rest_is_kept():
    matches = match_genes("Gad2, Mbp, 2-Mar, Krt1-5, Zzz, ENSMUSG00000000099", PANEL, PANEL_IDS)
    assert matches.found == ("Mbp",)
    assert matches.missing == {
        "Gad2": ("Gad1",),
        "2-Mar": ("Marchf2", "Mtarc2"),
        "Krt1-5": ("Krt15",),
        "Zzz": (),
        "ENSMUSG00000000099": (),
    }


def test_a_workbook_with_real_dates_and_a_file_that_is_no_list():
    book = openpyxl.Workbook()
    for row in (["gene", "fold"], ["Mbp", 2], [datetime.date(2024, 9, 2), 3], ["Gad2", 1.5]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    matches = match_genes(content.getvalue(), PANEL)
    assert (matches.found, list(matches.missing)) == (("Mbp", "Septin2"), ["Gad2"])
    with pytest.raises(BMWError, match="neither text nor a workbook"):
        match_genes(b"\x89PNG\0\0", PANEL)


def test_genes_and_edges_are_found_behind_a_sheet_of_remarks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("pairs")
    for row in (["parent", "child"], ["Gad1", "Mbp"]):
        sheet.append(row)
    book.save(path := tmp_path / "pairs.xlsx")
    assert read_edges(path) == (("Gad1", "Mbp"),)
    assert match_genes(path.read_bytes(), PANEL).found == ("Gad1", "Mbp")


def test_an_unknown_code_page_matters_only_among_the_names():
    assert match_genes("gene,note\nMbp,髄鞘\n".encode("cp932"), PANEL).found == ("Mbp",)
    with pytest.raises(BMWError, match="not in the UTF-8 encoding"):
        match_genes("Mbp\nTGF-β\n".encode("cp1253"), PANEL)


@pytest.mark.parametrize(
    "panel",
    [
        ["MS4A1", "CD274", "ACTA2", "TP53", "GZMB", "CD3E", "CD3D", "PTPRC", "CD2"],
        ["Ms4a1", "Cd274", "Acta2", "Trp53", "Gzmb", "Cd3e", "Cd3d", "Ptprc", "Cd2"],
    ],
)
def test_a_proteins_name_finds_its_gene_or_offers_several(panel):
    matches = match_genes("CD20, pdl1\nalpha-SMA p53 Granzyme B; CD3 CD45RO, Collagen I", pd.Index(panel))
    assert list(matches.found) == panel[:5]
    assert matches.read_as["CD20"] == panel[0]
    assert matches.missing == {"CD3": tuple(panel[5:7]), "CD45RO": (panel[7],), "Collagen I": ()}
    with pytest.raises(BMWError, match=rf"Did you mean {panel[0]}\?"):
        positions_of(["CD20"], pd.Index(panel), "gene")


def test_a_panel_of_antibodies_keeps_its_own_names_and_offers_them_for_genes():
    matches = match_genes(
        "CD20 MS4A1 CD274 CD8_mean", pd.Index(["CD20", "PD-L1", "CD8"]), None, {"CD8_mean": "CD8"}
    )
    assert (matches.found, matches.missing) == (("CD20", "CD8"), {"MS4A1": ("CD20",), "CD274": ("PD-L1",)})
