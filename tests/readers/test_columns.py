"""Which columns are genes, and which rows are cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.section import ReadOptions
from tests.readers.made import advised, assert_is, csv, dense, notes, panel, places, positions, read

N = 120
COUNTS, XY = panel(N), positions(N)
RANDOM = np.random.default_rng(5)
LOGGED = np.log1p(COUNTS.div(COUNTS.sum(axis=1), axis=0) * 10).round(4)
INTENSITIES = pd.DataFrame(RANDOM.lognormal(3, 0.6, COUNTS.shape).round(3), COUNTS.index, COUNTS.columns)
LABELS, FRACTIONS = RANDOM.integers(0, 6, N), RANDOM.uniform(0.05, 1, N).round(3)


def with_columns(tmp_path, genes=COUNTS, **extra):
    return csv(places(genes.index).assign(**extra).join(genes), tmp_path / "t.csv")


@pytest.mark.parametrize("genes", [COUNTS, LOGGED, INTENSITIES], ids=["counts", "logged", "intensities"])
@pytest.mark.parametrize(
    "extra",
    [
        {"dnbCount": RANDOM.integers(200, 900, N), "kmeans": LABELS, "kmeans10": LABELS, "res.0.5": LABELS},
        {"grp": LABELS, "Subpopulation": LABELS + 1, "passed": LABELS % 2, "my calls": LABELS},
        {"serial": np.arange(N) + 7, "track": RANDOM.permutation(N) + 10**6, "Magnification": 20},
        {"nn_10": LABELS, "n_neigh": LABELS, "Topic1": FRACTIONS, "Topic2": FRACTIONS, "qv": FRACTIONS},
        {"skew": FRACTIONS - 0.5, "Software 2.1": np.nan, "Sox9": np.nan},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_columns_that_are_no_genes_are_set_aside_and_named(genes, extra, tmp_path):
    section = read(with_columns(tmp_path, genes, **extra))
    assert_is(section, genes)
    assert set(extra) == set(section.annotations)
    assert all(name in notes(section) for name in extra)


def test_totals_and_fractions_beside_counts_are_set_aside_whatever_they_are_called(tmp_path):
    extra = {"Tot": COUNTS.sum(axis=1), "NG": (COUNTS > 0).sum(axis=1)}
    for name, column in {**extra, "Q30": FRACTIONS}.items():
        assert_is(read(with_columns(tmp_path, **{name: column})), COUNTS)
    shapes = dict.fromkeys(["wobble", "bendiness", "Tortuosity", "spikes_norm", "flat"], FRACTIONS)
    assert_is(read(with_columns(tmp_path, COUNTS.iloc[:, :3], **shapes)), COUNTS.iloc[:, :3])


def test_a_doubtful_column_is_named_and_the_notes_own_flag_overrules_it_either_way(tmp_path):
    path = with_columns(tmp_path, K6=LABELS % 2, **{"odd, one": COUNTS["Mbp"], "grp": LABELS})
    section = read(path)
    assert {doubt.column: doubt.is_gene for doubt in section.roles.doubts} == {
        "K6": True,
        "odd, one": True,
        "grp": False,
    }
    again = read(path, **advised(notes(section), "--annotation-columns"))
    assert_is(again, COUNTS)
    np.testing.assert_array_equal(again.annotations["K6"].astype(int), LABELS % 2)
    assert "grp" in read(path, **advised(notes(section), "--gene-columns")).genes


@pytest.mark.parametrize(
    "names",
    [
        "EPCAM PTPRC HLA-DRA C1orf43 MAX-AS1 ID1 BIN1 PCA3 MT-CO1 AC004687.1 ICA1 SET DDX3X DDX3Y",
        "Malat1 Serpinb1b Gm26917 2310009E13Rik Gt(ROSA)26Sor lacZ tdTomato eGFP Impact Rest Clock Nkx2-1",
        "sox2 pax6a shha tbxta si:ch211-152c2.3 zgc:158463 hbae1.1 myod1 actb noto eve ftz",
        "aSMA PanCK Ki67 Vimentin E-cadherin pS6 p53 Histone_H3 Podoplanin DNA1 cKit beta-catenin H2A.Z",
        "gene_0 gene_1 gene_2 GeneX GeneY GeneZ",
    ],
    ids=lambda names: names.split()[0],
)
@pytest.mark.parametrize("logged", [False, True])
def test_real_genes_are_kept_unquestioned_however_rare_or_abundant(names, logged, tmp_path):
    genes = panel(400, names.split())
    genes.iloc[:, 0] = np.random.default_rng(0).poisson(20 * genes.sum(axis=1) + 5)
    genes.iloc[:, 1], genes.iloc[:, 2] = 0, (np.arange(400) > 396).astype(int)
    genes = np.log1p(genes) if logged else genes
    section = read(with_columns(tmp_path, genes))
    assert_is(section, genes)
    assert section.roles.doubts == ()


@pytest.mark.parametrize(
    "extra",
    [
        {"area": FRACTIONS, "elongation": FRACTIONS},
        {"volume": FRACTIONS, "wobbliness": FRACTIONS, "mean_curvature": FRACTIONS},
        {
            "n_transcripts": LABELS,
            "avg_confidence": FRACTIONS,
            "max_cluster_frac": FRACTIONS,
            "lifespan": LABELS,
        },
        {"Nucleus: Area": FRACTIONS, "Cell: Max caliper": FRACTIONS, "Nucleus/Cell area ratio": FRACTIONS},
        {"CD3": np.nan},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_a_table_with_no_genes_left_is_refused_as_such(extra, tmp_path):
    with pytest.raises(BMWError, match=r"no columns of gene values.*only positions"):
        read(with_columns(tmp_path, COUNTS.iloc[:, :0], **extra))


def test_an_anndata_that_was_once_a_table_names_its_measurements_and_lets_them_go():
    table = COUNTS.assign(Area=FRACTIONS)
    adata = ad.AnnData(table.astype(float), obsm={"spatial": XY})
    overruled = advised(notes(section_from_anndata(adata)), "--annotation-columns")
    section = section_from_anndata(adata, ReadOptions(**overruled))
    assert_is(section, COUNTS)
    np.testing.assert_array_equal(section.annotations["Area"], FRACTIONS)


def test_real_genes_are_all_kept_unquestioned_in_a_table(real_data, tmp_path):
    for path in (real_data / "sections").glob("[mov]*.h5ad"):
        section = read(path)
        genes = pd.DataFrame(section.values[:300].toarray(), columns=section.genes)
        again = read(with_columns(tmp_path, genes))
        assert (list(again.genes), again.roles.doubts) == (list(section.genes), ())


def test_rows_of_statistics_are_no_cells_and_rows_of_positions_no_genes(tmp_path):
    table = places(COUNTS.index).join(COUNTS)
    assert_is(read(csv(pd.concat([table, table.agg(["mean", "std", "max"])]), tmp_path / "a.csv")), COUNTS)
    assert_is(read(csv(table.T, tmp_path / "b.csv")), COUNTS)


@pytest.mark.parametrize("order", [1, -1])
def test_symbols_and_identifiers_in_two_header_rows_are_both_kept(order, tmp_path):
    rows = ["cell,x,y,Max,Mbp,Gad1", ",,,ENSG00000000001,ENSG00000000002,ENSG00000000003"][::order]
    (tmp_path / "t.csv").write_text("\n".join([*rows, "a,1,2,3,4,5", "b,2,1,5,6,7"]))
    section = read(tmp_path / "t.csv")
    assert (list(section.genes), section.gene_ids[1]) == (["Max", "Mbp", "Gad1"], "ENSG00000000002")


def test_stains_beside_genes_are_annotations(tmp_path):
    stains = {
        f"{what}.{stain}": LABELS * 99 for what in ("Mean", "Max") for stain in ("DAPI", "CD45", "PanCK")
    }
    assert_is(read(with_columns(tmp_path, **stains)), COUNTS)


def transcripts(heading, width):
    row, column = np.nonzero(COUNTS.to_numpy())
    table = pd.DataFrame(
        {"x": XY[row, 0] + column, "y": XY[row, 1], "cell": row, "brightness": FRACTIONS[row]}
    )
    table[heading] = column if heading == "barcode_id" else COUNTS.columns[column]
    return table.assign(**{f"bit_{number}": LABELS[row] for number in range(width)})


@pytest.mark.parametrize("width", [0, 40])
@pytest.mark.parametrize("heading", ["gene", "feature_name", "target", "Symbol", "decoded", "barcode_id"])
def test_a_list_of_transcripts_is_refused_at_any_width(heading, width, tmp_path):
    with pytest.raises(BMWError, match=f"'{heading}'.*lists transcripts"):
        read(csv(transcripts(heading, width), tmp_path / "t.csv", index=False))


def test_cells_with_a_target_gene_are_still_cells(tmp_path):
    targets = np.resize(["Gad1", "Mbp", "Sox2", "Pax6"], N)
    assert_is(read(with_columns(tmp_path, target=targets)), COUNTS)
    path = with_columns(tmp_path, COUNTS.iloc[:, :2], gene=targets)
    with pytest.raises(BMWError) as refusal:
        read(path)
    assert_is(read(path, **advised(str(refusal.value), "--annotation-columns")), COUNTS.iloc[:, :2])


@pytest.mark.parametrize(
    "rows",
    [
        ["TYPE" + ",numeric" * 10],
        [",,," + ",".join(f"ENSG{number:011}" for number in range(8)), ",micron,micron" + ",counts" * 8],
        ["cell" + "," * 10],
    ],
)
def test_further_header_rows_are_no_cells(rows, tmp_path):
    path = with_columns(tmp_path)
    header, body = path.read_text().split("\n", 1)
    path.write_text("\n".join([header, *rows, body]))
    section = read(path)
    assert_is(section, COUNTS)
    assert "further row of headings" in notes(section)


@pytest.mark.parametrize(
    "header",
    [
        ",,,CD3,,CD8,\ncell,x,y,mean,max,mean,max",
        "cell,x,y,CD3,CD3,CD8,CD8\n,,,mean,max,mean,max",
    ],
)
def test_a_heading_in_two_rows_is_put_together(header, tmp_path):
    (tmp_path / "t.csv").write_text(f"{header}\na,1,2,3.5,9,4.5,9\nb,2,1,5.5,9,6.5,9\n")
    section = read(tmp_path / "t.csv")
    assert (list(section.genes), dense(section).tolist()) == (["CD3", "CD8"], [[3.5, 4.5], [5.5, 6.5]])


@pytest.mark.parametrize("genes", [COUNTS, LOGGED], ids=["counts", "logged"])
@pytest.mark.parametrize(
    "column", [LABELS, np.arange(N) + 1, RANDOM.permutation(N)], ids=["labels", "rows", "keys"]
)
def test_values_that_no_gene_could_have_settle_it_under_any_name(genes, column, tmp_path):
    path = with_columns(tmp_path, genes, Wq4=column)
    section = read(path)
    assert_is(section, genes)
    assert "Wq4" in read(path, **advised(notes(section), "--gene-columns")).genes


def test_genes_that_were_all_binned_or_that_are_called_like_annotations_stay(tmp_path):
    binned = pd.DataFrame(np.random.default_rng(1).integers(0, 6, COUNTS.shape), COUNTS.index, COUNTS.columns)
    named = COUNTS.set_axis(
        ["CHIP", "Rep", "Res1", "Total Tau", "Type IV collagen", "TRINITY_DN1", "Max", "Set"], axis=1
    )
    fly = COUNTS.set_axis(["run", "eve", "ftz", "hb", "kni", "odd", "prd", "twi"], axis=1)
    for genes in (binned, named, fly):
        assert_is(read(with_columns(tmp_path, genes)), genes)


def test_a_transposed_table_loses_its_measurements_and_a_declared_matrix_only_names_them(tmp_path):
    table = COUNTS.assign(nCount_RNA=COUNTS.sum(axis=1), Wq4=LABELS)
    path = csv(table.assign(__no_feature=90).T, tmp_path / "t.csv")
    where = {"coordinates_file": csv(places(COUNTS.index), tmp_path / "xy.csv")}
    section = read(path, **where)
    assert_is(section, COUNTS)
    assert "Wq4" in read(path, **where, **advised(notes(section), "--gene-columns")).genes
    declared = section_from_anndata(ad.AnnData(table.astype(float), obsm={"spatial": XY}))
    assert_is(declared, table)
    assert [doubt.column for doubt in declared.roles.doubts] == ["nCount_RNA", "Wq4"]


def test_the_samples_genes_are_unquestioned_in_its_own_file_and_in_a_table(tmp_path):
    sample = read(bundled.SAMPLE_SECTION)
    genes = pd.DataFrame(dense(sample)[:N], COUNTS.index, sample.genes)
    section = read(with_columns(tmp_path, genes, layer=LABELS))
    assert_is(section, genes)
    assert sample.roles.doubts == section.roles.doubts == ()
