"""Tables from imaging software, where a marker is only a part of a heading."""

import numpy as np
import pandas as pd
import pytest

from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.readers.kinds import detect_kind
from tests.readers.made import assert_is, csv, guess, notes, panel, places, positions, read

N = 120
COUNTS, XY = panel(N), positions(N)
RANDOM = np.random.default_rng(5)
INTENSITIES = pd.DataFrame(RANDOM.lognormal(3, 0.6, COUNTS.shape).round(3), COUNTS.index, COUNTS.columns)
LABELS, FRACTIONS = RANDOM.integers(0, 6, N), RANDOM.uniform(0.05, 1, N).round(3)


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
    table = places(MARKERS.index).assign(Name=calls).join(MARKERS.add_prefix("Intensity_MeanIntensity_"))
    assert_is(read(csv(table, tmp_path / "t.csv")), MARKERS)


HEADINGS = {
    "QuPath channels": ["Cell: {} (C2) mean", "Nucleus: {} (C2) mean"],
    "QuPath circles": [
        f"Circle: Diameter 25.0 µm: 2.00 µm per pixel: {{}}: {word}" for word in ("Mean", "Max")
    ],
    "CellProfiler objects": ["Tcells_Intensity_MeanIntensity_{}", "Tcells_Intensity_MaxIntensity_{}"],
    "inForm through janitor": [
        f"{part}_{{}}_opal_520_mean_normalized_counts_total_weighting" for part in ("entire_cell", "nucleus")
    ],
    "Imaris": ["Intensity Mean Ch={} Img=1", "Intensity Sum Ch={} Img=1"],
    "Harmony": ["Nuclei Selected - Intensity Cell {} Mean", "Nuclei Selected - Intensity Nucleus {} Mean"],
    "ZEN": ["IntensityMean_{}::Mean Value", "IntensityMaximum_{}::Maximum Value"],
    "ark": ["{}", "{}_nuclear"],
    "scikit-image": ["intensity_mean-{}", "intensity_max-{}"],
    "units": ["{} Mean Intensity [a.u.]", "{} Max Intensity [a.u.]"],
    "unknown statistics": ["{}_mean", "{}_p95", "{}_kurtosis"],
    "only unknown words": ["{}_raw", "{}_norm"],
    "bare and derived": ["{}", "{}_zscore"],
    "unknown words first": ["raw_{}", "arcsinh_{}"],
}


def headed(tmp_path, markers, patterns):
    """The first pattern has the markers' own values, and each later one has 100 more."""
    columns = {
        pattern.format(name): markers[name] + 100 * place
        for name in markers
        for place, pattern in enumerate(patterns)
    }
    return csv(places(markers.index).assign(**columns), tmp_path / "t.csv")


@pytest.mark.parametrize("software", HEADINGS)
def test_a_marker_is_found_in_any_pattern_that_the_headings_share(software, tmp_path):
    markers = MARKERS.set_axis(["CD3", "CD8", "PanCK", "Ki67"], axis=1)
    assert_is(read(headed(tmp_path, markers, HEADINGS[software])), markers)


def test_a_measurement_under_an_unknown_word_can_be_chosen(tmp_path):
    section = read(headed(tmp_path, MARKERS, ["{}_raw", "{}_norm"]), measurement="norm")
    assert_is(section, MARKERS + 100)
    assert "The measurement taken is the norm" in notes(section)


@pytest.mark.parametrize(
    "pattern", ["Cell: {} mean", "{}: Cell: Mean", "Intensity_MeanIntensity_{}", "{} Cell Intensity"]
)
def test_markers_that_read_like_measurements_are_kept(pattern, tmp_path):
    markers = INTENSITIES.set_axis(
        ["CD3", "CD8", "SOX2", "MAX", "Total Tau", "Factor X", "Mito", "Lewis Y"], axis=1
    )
    assert_is(read(headed(tmp_path, markers, [pattern])), markers)
