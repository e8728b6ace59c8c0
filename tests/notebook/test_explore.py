"""`explore` on objects as a notebook leaves them."""

import socket
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlsplit
from urllib.request import urlopen

import anndata as ad
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse

import bmw_explorer
from bmw_explorer import BMWError
from bmw_explorer.readers import read_section, section_from_anndata
from bmw_explorer.section import ReadOptions
from bmw_explorer.state import access, saved
from bmw_explorer.state.access import LOCAL_USER, Visitor
from bmw_explorer.state.snapshots import snapshot
from bmw_explorer.state.workspaces import Workspace
from tests.factories import WALL, counts_section, geojson


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path))
    return tmp_path


def explore(data, **options):
    return bmw_explorer.explore(data, port=0, browser=False, **options)


@pytest.mark.parametrize("layer", ["X", "raw", "counts"])
def test_a_view_with_things_that_no_file_holds_is_read_as_fit_reads_it(layer):
    whole = counts_section()
    whole.raw, whole.layers["counts"] = whole.copy(), sparse.csr_matrix(whole.X + 1)
    whole.X = np.log1p(whole.X)
    whole.obs["mixed"], whole.obs["day"] = [1, "two", None, 4.5] * 100, pd.Timestamp("2020-01-01")
    whole.uns["model"] = {"made": object()}
    view = whole[50:, 1:]
    before, options = view.obs.copy(), ReadOptions(layer=layer)
    ours, theirs = read_section(snapshot(view, Visitor()), options), section_from_anndata(view, options)
    np.testing.assert_array_equal(ours.columns(list(ours.genes)), theirs.columns(list(theirs.genes)))
    np.testing.assert_array_equal(ours.xy, theirs.xy)
    assert (list(ours.cells), list(ours.annotations)) == (list(theirs.cells), list(theirs.annotations))
    pd.testing.assert_frame_equal(view.obs, before)
    assert view.is_view


def test_it_listens_on_loopback_until_stopped_and_leaves_no_copy(home):
    with explore(counts_section(), shapes=geojson(WALL)) as dashboard:
        port = urlsplit(dashboard.url).port
        listening = [each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"]
        assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]
        assert b"BMW Explorer" in urlopen(dashboard.url).read()
        assert list(home.glob("uploads/*/*/section.h5ad"))
        with pytest.raises(BMWError, match="it is in use"):
            bmw_explorer.explore(counts_section(), port=port, browser=False)
    dashboard.stop()
    assert (dashboard.result, repr(dashboard)) == (None, "BMW Explorer has stopped")
    assert dashboard.shapes["features"][0]["geometry"] == WALL
    assert not list(home.glob("uploads/*/*"))
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_the_copy_stays_while_any_saved_work_reads_it(home):
    with explore(counts_section()) as dashboard:
        latest = dashboard._site.latest
        looked_at = latest.workspace.work
        latest.workspace.keep(replace(looked_at, gene_sets={"mine": ("g0",)}, edited=True))
        edited, latest.workspace = latest.workspace, Workspace(LOCAL_USER)
        latest.workspace.keep(looked_at)
    assert saved.load(edited.folder, Visitor()).work.section.path == looked_at.section.path


def test_only_its_own_socket_decides_whether_it_is_shared(monkeypatch):
    monkeypatch.setattr(access, "_listening_addresses", lambda: ["127.0.0.1", "0.0.0.0"])
    with explore(counts_section()) as dashboard:
        assert not access.is_shared(dashboard._site, {"Host": urlsplit(dashboard.url).netloc})


def test_a_page_behind_a_forwarded_port_may_connect_and_another_page_may_not():
    def status(origin):
        headers = {
            "Host": "localhost:8123",
            "Origin": origin,
            "Upgrade": "websocket",
            "Connection": "Upgrade",
        }
        with closing(HTTPConnection("127.0.0.1", urlsplit(dashboard.url).port)) as connection:
            connection.request("GET", "/ws", headers=headers)
            return connection.getresponse().status

    with explore(counts_section()) as dashboard:
        # Past the check of its origin, the request is asked for a version of the protocol.
        assert (status("http://localhost:8123"), status("http://localhost:8124")) == (426, 403)


def test_a_result_opens_with_its_fit_and_each_reading_is_a_copy(small_result):
    given = small_result.adata.copy()
    given.obs["third"], given.uns["figure"] = pd.cut(np.arange(given.n_obs), 3), object()
    given.obs_names = given.obs_names.astype("string")
    with explore(given) as dashboard:
        assert (
            dashboard.result.obs_names.dtype == dashboard.result.obs["third"].cat.categories.dtype == object
        )
        dashboard.result.layers["bmw_mean"][:] = 0
        np.testing.assert_array_equal(
            dashboard.result.layers["bmw_mean"], small_result.adata.layers["bmw_mean"]
        )
        assert len(dashboard.shapes["features"]) == len(small_result.shapes) > 0


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        (counts_section(), {"layr": "X"}, "Did you mean layer"),
        (counts_section(), {"layer": "absent"}, "absent"),
        (ad.AnnData(np.ones((40, 3))), {}, "(?i)position|coordinates"),
        (np.ones((40, 3)), {}, "Give an AnnData object or a path"),
    ],
)
def test_bad_input_is_an_error_in_the_notebook(home, data, options, complaint):
    with pytest.raises(BMWError, match=complaint):
        explore(data, **options)
    assert not list(home.glob("uploads/*/*"))
