"""A study's one answer, from fitted sections to its tables and figures. See also benchmarks/pooling.py."""

import io
import shutil

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest

from benchmarks.pooling import batch_of
from bmw_explorer.batch import folder as folders
from bmw_explorer.batch.folder import read_batch
from bmw_explorer.batch.manifest import read_manifest
from bmw_explorer.exports import forest
from bmw_explorer.exports.atlas import Atlas, export_batch

GENES = [*"ABCDEFGHIJKLM", "=N"]
FAINT, STRONG, TREATED = [("A", "B"), ("C", "D")], ("E", "F"), ("G", "H")
GROUPS = {f"s{number}": "deep" if number < 4 else "_shallow" for number in range(8)}
FOREST_COLUMNS = ["pooled_in_cell", "pooled_in_cell_low", "pooled_in_cell_high"]


def section(number, cells=400):
    """The first four have four times the depth, and only the others have G – H."""
    random, logs = np.random.default_rng(number), pd.DataFrame(0.0, range(cells), GENES)
    for pair, sd in [*((pair, 0.13) for pair in FAINT), (STRONG, 0.3), (TREATED, 0.35 * (number > 3))]:
        logs[list(pair)] += sd * random.standard_normal((cells, 1))
    sizes = (20 if number < 4 else 5) * random.lognormal(0, 0.3, (cells, 1))
    counts = random.poisson(sizes * np.exp(logs)).astype(np.float32)
    where = {"spatial": random.random((cells, 2))}
    # Each file has its own order of genes.
    return ad.AnnData(counts, var=pd.DataFrame(index=GENES), obsm=where)[:, random.permutation(GENES)].copy()


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """No section is offered the faint pairs, as if its screen had missed them."""
    sections, folder = [section(number) for number in range(8)], tmp_path_factory.mktemp("study")
    return batch_of(sections, folder, {"groups": GROUPS}, edges=[STRONG, TREATED, ("I", "J")])


def changed(batch, tmp_path, **design):
    shutil.copytree(batch.path, folder := tmp_path / "copy")
    manifest = read_manifest(folder)
    vars(manifest).update(design)
    manifest.write(folder)
    return folder


def test_a_pair_that_no_section_tested_is_found_and_gets_a_row(batch):
    table = batch.link_consensus.set_index(["gene_a", "gene_b"])
    faint = table.loc[FAINT]
    assert (faint["pooled_q_value"] < 0.05).all()
    assert (faint[["sections_tested", "share_retained"]] == 0).all(axis=None)
    assert (faint["pooled_in_cell_low"] < faint["pooled_in_cell"]).all()
    assert faint["pooled_in_cell"].between(0.08, 0.22).all()
    assert set(table.index) == {*FAINT, STRONG, TREATED, ("I", "J")}
    assert table["pooled_verdict"][[FAINT[0], STRONG, ("I", "J")]].tolist() == ["firm", "firm", "no link"]
    assert "8 sections, each taken as a sample" in batch.pooled_summary


def test_groups_are_compared_on_the_pooled_values_and_free_of_depth(batch, tmp_path):
    def differing(batch):
        table = batch.differences.table
        return set(map(tuple, table.loc[table["differs"], ["gene_a", "gene_b"]].to_numpy()))

    assert differing(batch) == {TREATED}
    link = Atlas(batch).followed.query("gene_a == 'E'").iloc[0]
    drawn = forest.forest(batch, link)
    np.testing.assert_allclose(drawn.samples["in_cell"], batch.differences.values.loc[STRONG])
    np.testing.assert_allclose(drawn.pooled[forest.VALUES].iloc[0], link[FOREST_COLUMNS].astype(float))

    # The second release stored no expected counts. Its folders are pooled too, and say what they lack.
    folder = changed(batch, tmp_path)
    for name in batch.results:
        with h5py.File(folder / f"{name}.h5ad", "r+") as file:
            del file["layers/bmw_expected"]
    earlier = read_batch(folder)
    assert STRONG in differing(earlier)
    assert "may differ only because a group has fewer counts" in earlier.differences.verdict
    assert ["average depth" in each.pooled_summary for each in (batch, earlier)] == [True, False]
    assert (earlier.link_consensus.set_index(["gene_a", "gene_b"])["pooled_q_value"][FAINT] < 0.05).all()


def test_sections_of_one_animal_count_once(batch, tmp_path):
    animals = read_batch(changed(batch, tmp_path, samples={name: GROUPS[name] for name in GROUPS}))
    assert set(animals.link_consensus["pooled_samples"]) == {2}
    assert "2 samples (8 sections)" in animals.pooled_summary
    assert "Too few samples" in animals.differences.verdict
    assert animals.differences.by_section().loc[0, ["section", "sample"]].tolist() == [
        "s0; s1; s2; s3",
        "deep",
    ]


def test_the_list_and_the_network_open_on_the_studys_firm_links(batch):
    again = read_batch(batch.path)
    again.pooling.like_strays[again.pooling.table["gene_a"] == "E"] = True
    atlas = Atlas(again)
    verdicts = atlas.followed.set_index(["gene_a", "gene_b"])["pooled_verdict"]
    assert (verdicts.iloc[0], verdicts[STRONG]) == ("firm", "likely artefact")
    assert "as strays do" in forest.forest(again, atlas.followed.query("gene_a == 'E'").iloc[0]).caption
    shown = atlas.network.edges.iloc[atlas.network.show(atlas.network.opening).links]
    assert set(zip(shown["gene_a"], shown["gene_b"], strict=True)) == set(FAINT)


def test_a_faint_link_is_tentative_however_sure(batch):
    again = read_batch(batch.path)
    again.pooling.table["pooled_in_cell"] *= 0.2
    verdicts = again.link_consensus.set_index(["gene_a", "gene_b"])["pooled_verdict"]
    assert verdicts[[*FAINT, STRONG]].tolist() == ["tentative", "tentative", "firm"]


def test_the_kept_answer_is_used_only_for_the_results_and_samples_behind_it(batch, tmp_path, monkeypatch):
    folder = changed(batch, tmp_path)
    batch.pooling.write(folder, batch.key)
    with monkeypatch.context() as patched:
        patched.delattr(folders, "pool")
        pd.testing.assert_frame_equal(read_batch(folder).link_consensus, batch.link_consensus)
    (folder / "s7.h5ad").unlink()
    assert set(read_batch(folder).link_consensus["pooled_samples"]) == {7}
    (folder / "pooled.npz").write_bytes(b"PK\x03\x04 cut short")
    assert set(read_batch(folder).link_consensus["pooled_samples"]) == {7}


def test_a_batch_is_exported_with_its_forest_plots(batch, tmp_path, monkeypatch):
    monkeypatch.setattr("bmw_explorer.exports.atlas.EXPORTED_LINKS", 1)
    files = {path.name: path.read_bytes() for path in export_batch(batch, tmp_path, ["svg"], 100)}
    assert {"consensus_links.csv", "link_differences.csv", "04_between_samples_G_H.svg"} <= files.keys()
    for text in ("Pooled", "s7", "_shallow", "simulated data"):
        assert text.encode() in files["03_forest_E_F.svg"]
    table = pd.read_csv(io.BytesIO(files["03_forest_E_F.csv"]))
    assert table["pooled"].tolist() == [False] * 8 + [True]
    assert table["in_cell"].iloc[-1] == pytest.approx(Atlas(batch).followed["pooled_in_cell"].iloc[0])
