"""Batches on a real scheduler with worker processes, on loopback."""

import json
import os
import shutil
import signal
from pathlib import Path

import anndata as ad
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

from bmw_explorer.batch import cluster, staging
from bmw_explorer.batch.folder import read_batch
from bmw_explorer.cli import main
from tests.batch import studies
from tests.readers.made import saved

QUICK = ["--no-edge-probabilities", "--model", "paper"]
CELLS = 150
TABLES = ["batch.json", "consensus_edges.csv", "consensus_links.csv", "pooled.npz"]


def simulated(sections):
    """In each section B follows A, and one of the genes N0 to N2 is smooth besides."""
    parts = []
    for number in range(sections):
        random = np.random.default_rng(number)
        xy = random.uniform(0, 10, (CELLS, 2))
        values = random.normal(0, 0.3, (CELLS, 6))
        values[:, 0] += 2 * np.sin(xy[:, 0])
        values[:, 1] += 0.8 * values[:, 0]
        values[:, 2 + number % 3] += np.cos(xy[:, 1])
        obs = pd.DataFrame({"section": f"s{number}"}, index=[f"s{number}-{cell}" for cell in range(CELLS)])
        var = pd.DataFrame(index=["A", "B", "N0", "N1", "N2", "N3"])
        parts.append(ad.AnnData(values.astype(np.float32), obs, var, obsm={"spatial": xy}))
    return ad.concat(parts)


@pytest.fixture(scope="module")
def client():
    with cluster._local_cluster(2) as local, distributed.Client(local, set_as_default=False) as connected:
        yield connected


@pytest.fixture
def batch(client, tmp_path, capsys):
    def run(*words, quick=QUICK):
        capsys.readouterr()
        where = ["--out", str(tmp_path / "out"), "--scheduler", client.scheduler.address]
        return main(["batch", *map(str, words), *where, *quick]), capsys.readouterr().err

    return run


def stamps(folder):
    return {path.stem: path.stat().st_mtime_ns for path in folder.glob("*.h5ad")}


def assert_equals_lone_fit(result, path, *words, quick=QUICK):
    lone = result.parent.parent / "lone.h5ad"
    assert main(["fit", str(path), "--out", str(lone), *quick, *words]) == 0
    ours, theirs = ad.read_h5ad(result), ad.read_h5ad(lone)
    assert (list(ours.obs_names), list(ours.var_names)) == (list(theirs.obs_names), list(theirs.var_names))
    for layer in ("bmw_mean", "bmw_sd"):
        np.testing.assert_array_equal(ours.layers[layer], theirs.layers[layer])
    for table in {"edges", "links", "links_by_group"} & theirs.uns["bmw"].keys():
        pd.testing.assert_frame_equal(ours.uns["bmw"][table], theirs.uns["bmw"][table])
    return ours


def test_a_bad_section_is_reported_and_a_rerun_fits_only_what_changed(batch, tmp_path):
    atlas, out = simulated(4), tmp_path / "out"
    path = saved(atlas[: 3 * CELLS + 2].copy(), tmp_path / "atlas.h5ad")
    status, said = batch(path, tmp_path / "absent.h5ad")
    assert status == 1
    assert all(text in said for text in ("s3 failed", "absent failed", "[3/3]", "the same 6 genes"))
    assert sorted(os.listdir(out)) == [*TABLES, "s0.h5ad", "s1.h5ad", "s2.h5ad"]
    assert_equals_lone_fit(out / "s1.h5ad", path, "--section", "s1")
    best = pd.read_csv(out / "consensus_edges.csv").iloc[0]
    assert best[["gene_a", "gene_b", "retained_in", "sign_agreement"]].tolist() == ["A", "B", "s0; s1; s2", 1]
    assert best["mean_strength"] > 0

    before = stamps(out)
    atlas.X[0, 0] += 1
    saved(atlas, path)
    (out / "s2.h5ad").write_bytes((out / "s2.h5ad").read_bytes()[:5000])
    status, said = batch(path)
    assert (status, [name for name in before if before[name] == stamps(out)[name]]) == (0, ["s1"])
    assert list(read_batch(out).results) == ["s0", "s1", "s2", "s3"]
    assert "Skipping 4 sections" in batch(path)[1]
    assert "Skipping" not in batch(path, "--neighbours", 8)[1]


def test_an_earlier_releases_batch_is_kept_aside_and_none_of_it_enters_the_new_one(batch, tmp_path):
    (out := tmp_path / "out").mkdir()
    shutil.copy(Path(__file__).with_name("batch-v1.json"), out / "batch.json")
    old = Path(__file__).parents[1] / "results" / "result-v1.h5ad"
    for name in ("s1", "s2", "s3"):
        shutil.copy(old, out / f"{name}.h5ad")
    before = read_batch(out)
    assert "earlier release" in before.caveat
    pd.testing.assert_series_equal(
        before.link_consensus["mean_in_cell"], before.consensus["mean_strength"], check_names=False
    )
    path = saved(simulated(3), tmp_path / "atlas.h5ad")
    status, said = batch(path)
    assert (status, "Fitting 2 finished sections again" in said, "another release" in said) == (0, True, True)
    assert f"kept in {out / 'earlier-release'}." in said
    assert list(read_batch(out).results) == ["s0", "s1", "s2"]
    assert_equals_lone_fit(out / "s1.h5ad", path, "--section", "s1")
    assert (out / "earlier-release" / "s1.h5ad").read_bytes() == old.read_bytes()
    pd.testing.assert_frame_equal(read_batch(out / "earlier-release").consensus, before.consensus)
    said = batch(path, quick=[*QUICK[:-1], "tissue"])[1]
    assert "the model was paper and is now tissue" in said


def counts_of(atlas):
    return np.random.default_rng(0).poisson(20 * np.exp(0.4 * atlas.X)).astype(np.float32)


def test_the_second_releases_batch_goes_on_with_its_matrix_and_genes(batch, tmp_path):
    atlas, out = ad.concat([studies.section(number, False, CELLS) for number in range(2)]), tmp_path / "out"
    atlas.layers["counts"] = counts_of(atlas)
    atlas.X = np.log1p(atlas.layers["counts"])
    path = saved(atlas, tmp_path / "atlas.h5ad")
    out.mkdir()
    shutil.copy(Path(__file__).with_name("batch-v1-second-release.json"), out / "batch.json")

    def fitted():
        result = ad.read_h5ad(out / "s1.h5ad")
        return result.uns["bmw"]["model"], "".join(result.var_names)

    status, said = batch(path, quick=[])
    assert (status, "goes on with X" in said, fitted()) == (0, True, ("tissue", "ACDF"))
    assert "Skipping 2 sections" in batch(path, quick=[])[1]
    shutil.rmtree(out)
    assert (batch(path, quick=[])[0], fitted()) == (0, ("counts", "ABCDEFGH"))


def test_a_count_of_genes_is_one_common_set_blind_to_held_out_values(batch, tmp_path):
    atlas, out, band = simulated(4), tmp_path / "out", tmp_path / "band.geojson"
    band.write_text(
        json.dumps({"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [4, 10], [0, 10], [0, 0]]]})
    )
    words = ["--shapes", str(band), "--in-turn", "--hold-out", "B"]
    inside = atlas.obsm["spatial"][:, 0] < 4
    atlas.X[inside, 5] += 50 * atlas.obsm["spatial"][inside, 1]
    paths = [saved(atlas[atlas.obs["section"] == f"s{n}"].copy(), tmp_path / f"f{n}.h5ad") for n in (0, 1, 3)]
    foreign = atlas[:CELLS].copy()
    foreign.var_names = ["B", *"VWXYZ"]
    status, said = batch(*paths, saved(foreign, tmp_path / "foreign.h5ad"), "--genes", 3, *words)
    assert (status, list(read_batch(out).failures)) == (1, ["foreign"])
    assert "one common set of 3 genes" in said
    assert {tuple(ad.read_h5ad(path).var_names) for path in out.glob("*.h5ad")} == {("A", "B", "N0")}
    assert_equals_lone_fit(out / "f1.h5ad", paths[1], "--genes", "A,B,N0", *words)


def test_groups_are_compared_under_every_option_of_a_fit_and_new_groups_need_no_new_fit(batch, tmp_path):
    atlas, out, groups = studies.study(), tmp_path / "out", tmp_path / "groups.csv"
    random = np.random.default_rng(0)
    atlas.X, atlas.obs["litter"] = counts_of(atlas), np.repeat(list("aabbcc"), len(atlas) // 6)
    atlas.obs[["x", "y"]], atlas.obs["depth"] = atlas.obsm.pop("spatial"), random.random(len(atlas))
    atlas.obs["kind"] = random.choice(["glia", "neuron"], len(atlas))
    path = saved(atlas, tmp_path / "atlas.h5ad")
    words = ["--genes", "A,B,C,E,F", "--add-genes", "D", "--map-genes", "G", "--adjust-for", "side"]
    words += ["--compare-by", "side", "--coordinates", "x,y,depth", "--no-edge-probabilities"]
    words += ["--cell-types", "kind"]
    groups.write_text("section,group\ns0,KO\ns1,KO\ns2,KO\ns3,WT\ns4,WT\ns5,WT\n")
    status, said = batch(path, "--groups", groups, quick=words)
    assert (status, "between KO (3 sections) and WT (3 sections)" in said) == (0, True)
    result = assert_equals_lone_fit(out / "s4.h5ad", path, "--section", "s4", quick=words)
    assert (result.uns["bmw"]["model"], "".join(result.var_names)) == ("counts", "ABCEFDG")
    assert set(result.uns["bmw"]["links_by_group"]["group"]) == {"left", "right"}
    assert result.obsm["spatial"].shape[1] == 3
    assert (result.uns["bmw"]["strays_removed"], set(result.obs["bmw_type"])) == (True, {"glia", "neuron"})
    table = pd.read_csv(out / "link_differences.csv")
    assert table.loc[0, ["gene_a", "gene_b", "group", "differs"]].tolist() == ["C", "D", "KO", True]
    assert not table.set_index(["gene_a", "gene_b"]).sort_index().loc[("A", "B"), "differs"].any()
    links = pd.read_csv(out / "consensus_links.csv", index_col=["gene_a", "gene_b"])
    assert links.loc[("A", "B"), "sections_retained"] == 6
    assert links.loc[("E", "F"), "mean_in_cell"] < 0 < links.loc[("A", "B"), "mean_in_cell"]

    before = stamps(out)
    groups.write_text("section,group\ns0,KO\ns1,KO\ns2,NA\ns3,WT\ns4,WT\ns5,WT\n")
    status, said = batch(path, "--groups", groups, quick=words)
    assert (status, "Too few sections" in said, stamps(out)) == (0, True, before)
    assert pd.read_csv(out / "link_differences.csv")["p_value"].isna().all()
    assert "Pooled over 3 samples (6 sections)" in batch(path, "--sample-column", "litter", quick=words)[1]
    assert not list(out.glob("link_differences*"))


def test_added_genes_come_on_top_of_a_common_count(batch, tmp_path):
    assert batch(saved(simulated(4), tmp_path / "atlas.h5ad"), "--genes", 3, "--add-genes", "n3")[0] == 0
    genes = {tuple(ad.read_h5ad(path).var_names) for path in (tmp_path / "out").glob("*.h5ad")}
    assert genes == {("A", "B", "N0", "N3")}


def test_nothing_is_left_when_nothing_can_be_fitted(batch, tmp_path):
    path = saved(simulated(2), tmp_path / "atlas.h5ad")
    status, said = batch(path, "--genes", "A,Nope")
    assert (status, "no gene named 'Nope'" in said, (tmp_path / "out").exists()) == (2, True, False)


def test_inputs_and_a_running_batch_are_not_overwritten(batch, tmp_path):
    (out := tmp_path / "out").mkdir()
    status, said = batch(saved(simulated(1), out / "one.h5ad"))
    assert (status, "would replace its input" in said) == (2, True)
    with staging.claimed(out):
        status, said = batch(saved(simulated(1), tmp_path / "two.h5ad"))
    assert (status, "Another batch" in said, os.listdir(out)) == (2, True, ["one.h5ad"])


def test_a_worker_killed_while_it_writes_loses_nothing(batch, client, tmp_path):
    marker = str(tmp_path / "killed")

    def sabotage():
        from bmw_explorer.results.result import Result

        whole = Result.write

        def write_half_once(result, path):
            whole(result, path)
            if Path(path).stem == "s1" and not os.path.exists(marker):
                Path(marker).write_text(str(os.getpid()))
                os.truncate(path, 4000)
                Path(path).with_name(".left.partial").touch()
                os.kill(os.getpid(), signal.SIGKILL)

        Result.write = write_half_once

    client.run(sabotage)
    path, out = saved(simulated(3), tmp_path / "atlas.h5ad"), tmp_path / "out"
    assert batch(path)[0] == 0
    assert not psutil.pid_exists(int(Path(marker).read_text()))
    assert sorted(os.listdir(out)) == [*TABLES, "s0.h5ad", "s1.h5ad", "s2.h5ad"]
    assert_equals_lone_fit(out / "s1.h5ad", path, "--section", "s1")
    assert pd.read_csv(out / "consensus_edges.csv")["sections_tested"].max() == 3


def test_the_default_cluster_listens_on_loopback_only_and_is_gone_afterwards(tmp_path, monkeypatch):
    from bmw_explorer.commands import batch as command

    me, hosts, started = psutil.Process(), set(), set()
    others = set(me.children(recursive=True))

    def look(text):
        if "is fitted" in text:
            started.update(
                child
                for child in me.children()
                if child not in others and "spawn_main" in str(child.cmdline())
            )
            sockets = [socket for process in (me, *started) for socket in process.net_connections()]
            hosts.update(socket.laddr.ip for socket in sockets if socket.status == "LISTEN")

    monkeypatch.setattr(command, "_say", look)
    path = saved(simulated(1), tmp_path / "one.h5ad")
    assert main(["batch", str(path), "--out", str(tmp_path / "out"), *QUICK]) == 0
    assert (hosts, len(started)) == ({"127.0.0.1"}, 1)
    assert not any(child.is_running() for child in started)
