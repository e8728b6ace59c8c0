"""Which columns are genes, which measurement stands for a marker, and which rows are cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer.readers import ChoiceNeeded, section_from_anndata
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.section import ReadOptions
from tests.readers.made import advised, assert_is, csv, dense, guess, notes, panel, places, positions, read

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
    path = with_columns(tmp_path, K6=LABELS, **{"odd, one": COUNTS["Mbp"], "grp": LABELS})
    section = read(path)
    assert {doubt.column: doubt.is_gene for doubt in section.roles.doubts} == {
        "K6": True,
        "odd, one": True,
        "grp": False,
    }
    again = read(path, **advised(notes(section), "--annotation-columns"))
    assert_is(again, COUNTS)
    np.testing.assert_array_equal(again.annotations["K6"].astype(int), LABELS)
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


MARKERS = INTENSITIES.iloc[:, :4].set_axis(["CD3", "PD-L1", "Granzyme B", "DAPI"], axis=1)
INFORM = " (Normalized Counts, Total Weighting)"
# The wanted heading, the others of each marker, the positions' headings, and further columns.
SOFTWARE = {
    "QuPath 0.2": (
        "Cell: {} mean",
        ["Nucleus: {} mean", "Nucleus: {} sum", "Cell: {} std dev", "Cell: {} max", "Nucleus: {} range"],
        ("Centroid X µm", "Centroid Y µm"),
        ["Nucleus: Area", "Cell: Min caliper", "Delaunay: Mean distance", "Smoothed: 25 µm: Cell: CD3 mean"],
    ),
    "QuPath 0.5": (
        "{}: Cell: Mean",
        ["{}: Nucleus: Mean", "{}: Membrane: Median", "{}: Cell: Std.Dev.", "{}: Cell: Variance"],
        ("Centroid X px", "Centroid Y px"),
        ["Cell: Area µm^2", "Detection probability", "Cell: Max diameter µm", "Num Detections"],
    ),
    "QuPath through R": (
        "Cell..{}.mean",
        ["Nucleus..{}.mean"],
        ("Centroid.X.µm", "Centroid.Y.µm"),
        ["Cell..Area"],
    ),
    "inForm": (
        "Entire Cell {} (Opal 520) Mean" + INFORM,
        [
            f"{part} {{}} (Opal 520) {what}{INFORM}"
            for part in ("Nucleus", "Entire Cell")
            for what in ("Total", "Std Dev")
        ],
        ("Cell X Position", "Cell Y Position"),
        ["Nucleus Axis Ratio", "Total Cells", "Entire Cell Autofluorescence Mean" + INFORM, "TMA Row"],
    ),
    "CellProfiler": (
        "Intensity_MeanIntensity_{}",
        [
            *(
                f"Intensity_{what}_{{}}"
                for what in ("IntegratedIntensity", "MeanIntensityEdge", "MADIntensity")
            ),
            *(
                f"Intensity_{what}_{{}}"
                for what in ("MassDisplacement", "UpperQuartileIntensity", "StdIntensity")
            ),
            *("Location_MaxIntensity_X_{}", "Location_MaxIntensity_Y_{}", "Texture_Contrast_{}_3_00_256"),
        ],
        ("Location_Center_X", "Location_Center_Y"),
        ["Number_Object_Number", "AreaShape_Zernike_1_1", "Neighbors_PercentTouching_8", "Parent_Nuclei"],
    ),
    "HALO": (
        "{} Cell Intensity",
        [
            "{} Nucleus Intensity",
            "{} Positive Classification",
            "{} Positive Nucleus Classification",
            "{} % Nucleus Completeness",
        ],
        ("x", "y"),
        ["Cell Area (µm²)", "Nucleus Roundness"],
    ),
    "MCMICRO": (
        "{}_cellMask",
        ["{}_nucleiMask", "{}_cellRingMask"],
        ("X_centroid", "Y_centroid"),
        ["Extent"],
    ),
    "CODEX": ("{}:Cyc_2_ch_3", [], ("X:X", "Y:Y"), ["size:size", "Profile_Homogeneity:Fiter1"]),
    "MACSima": ("{} Cell Exp", ["{} Nucleus Exp"], ("Cell Center X", "Cell Center Y"), ["Cell Size"]),
    "by hand": ("{}_mean", ["{}_std", "{}_max"], ("x", "y"), ["mean_radius", "total_counts"]),
    "brackets": ("{} (mean)", ["{} (max)"], ("x", "y"), []),
    "hyphens": ("{} - Cell - Mean", ["{}-Nucleus-Mean"], ("x", "y"), []),
    "run together": ("{}Mean", ["{}Std"], ("x", "y"), []),
    "statistic first": ("mean_intensity_{}", ["max_intensity_{}"], ("x", "y"), ["euler_number"]),
}


def exported(tmp_path, software):
    wanted, others, axes, further = SOFTWARE[software]
    columns = dict(zip(axes, XY.T, strict=True)) | dict.fromkeys(further, FRACTIONS)
    for marker, values in MARKERS.items():
        columns |= {heading.format(marker): values + 1 + place for place, heading in enumerate(others)}
        columns[wanted.format(marker)] = values
    return csv(pd.DataFrame(columns).rename_axis("Object ID"), tmp_path / "t.txt", sep="\t")


@pytest.mark.parametrize("software", SOFTWARE)
def test_one_marker_gives_one_gene_and_the_note_says_which_measurement(software, tmp_path):
    section = read(exported(tmp_path, software))
    assert_is(section, MARKERS)
    assert SOFTWARE[software][0].format("CD3") in notes(section)


def test_another_measurement_can_be_chosen_and_a_marker_set_aside(tmp_path):
    path = exported(tmp_path, "QuPath 0.5")
    assert list(guess(read(path), "measurement").choices)[:3] == [
        "cell mean",
        "membrane median",
        "nucleus mean",
    ]
    assert_is(read(path, measurement="Nucleus mean", annotation_columns="DAPI"), MARKERS.iloc[:, :3] + 1)
    with pytest.raises(ChoiceNeeded, match="no measurement 'brightest'"):
        read(path, measurement="brightest")
    path = exported(tmp_path, "inForm")
    assert_is(read(path, annotation_columns=SOFTWARE["inForm"][0].format("DAPI")), MARKERS.iloc[:, :3])


def test_halo_has_boxes_phenotypes_and_markers_in_different_compartments(tmp_path):
    box = {"XMin": XY[:, 0] - 4, "XMax": XY[:, 0] + 4, "YMin": XY[:, 1] - 3, "YMax": XY[:, 1] + 3}
    calls = dict.fromkeys(["Treg", "CD8", "DAPI+ C1+"], LABELS % 2)
    levels = {
        "CD3 Cytoplasm Intensity": LABELS + 9,
        "CD3 Cell Intensity": np.nan,
        "FoxP3 Nucleus Intensity": LABELS,
    }
    section = read(csv(pd.DataFrame(box | calls | levels).rename_axis("Object Id"), tmp_path / "t.csv"))
    assert_is(section, pd.DataFrame({"CD3": LABELS + 9, "FoxP3": LABELS}))
    assert "FoxP3 (nucleus)" in notes(section)
    assert (section.kind, detect_kind(section.values)) == ("linear", "counts")


def test_running_numbers_name_the_cells_and_drawn_regions_are_none(tmp_path):
    table = places(MARKERS.index).assign(ObjectNumber=range(1, N + 1), **MARKERS.add_suffix("_mean"))
    table["Object type"] = ["Annotation"] + ["Cell"] * (N - 1)
    section = read(csv(table, tmp_path / "t.csv", index=False))
    assert_is(section, MARKERS[1:], XY[1:])
    assert section.cells[0] == "2"


def test_phenotypes_named_like_markers_do_not_make_a_list_of_transcripts(tmp_path):
    calls = np.resize(["CD8", "CD4", "Treg", "Tumor", "Other"], N)
    assert_is(
        read(with_columns(tmp_path, MARKERS.add_prefix("Intensity_MeanIntensity_"), Name=calls)), MARKERS
    )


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
