import shutil

import pytest

from bmw_engine.errors import BMWError
from bmw_explorer import bundled
from bmw_explorer.section import ReadOptions
from bmw_explorer.state import access, uploads
from bmw_explorer.state.access import Site, Visitor, admits, host_of, is_shared
from bmw_explorer.state.browsing import first_folder, list_folder
from bmw_explorer.state.uploads import Arrival
from bmw_explorer.state.work import open_input


def upload(visitor, name="mine.h5ad"):
    arrival = Arrival(visitor, name)
    arrival.add(bundled.SAMPLE_SECTION.read_bytes())
    return arrival.finish()


@pytest.mark.parametrize(
    ("addresses", "headers", "shared"),
    [
        (["127.0.0.1"], {"Host": "localhost:5006"}, False),
        (["::1"], {"Host": "[::1]:5006"}, False),
        (["127.0.0.1", "0.0.0.0"], {"Host": "localhost:5006"}, True),
        (["127.0.0.1"], {"Host": "lab.example"}, True),
        (["127.0.0.1"], {"Host": "localhost", "X-Forwarded-For": "192.0.2.1"}, True),
    ],
)
def test_a_server_knows_when_it_is_shared(monkeypatch, addresses, headers, shared):
    monkeypatch.setattr(access, "_listening_addresses", lambda: addresses)
    assert is_shared(Site(), headers) == shared


@pytest.mark.parametrize("host", ["localhost:80", "127.0.0.1", "[::1]:5006", "LAB.example:1", "a.lab.test"])
def test_loopback_and_allowed_names_are_admitted(host):
    assert admits(Site(hosts=("lab.example:5006", "*.lab.test")), host)


@pytest.mark.parametrize(
    "host", ["", "[", "localhost.example", "x@localhost", "localhost/x", "lab.example.x"]
)
def test_other_host_names_are_not(host):
    assert not admits(Site(hosts=("lab.example:5006", "*.lab.test")), host)


def test_an_allowed_host_may_be_a_pasted_address():
    typed = [
        "https://Lab.example/bmw/?work=1",
        " lab.example:443",
        "http://lab.example:8443/",
        "*.lab.test",
        "[::1]:81",
    ]
    assert list(map(host_of, typed)) == [
        "lab.example",
        "lab.example",
        "lab.example:8443",
        "*.lab.test",
        "[::1]:81",
    ]
    for bad in ("", "https://", "lab.example:port", "my lab", "ftp://lab.example"):
        with pytest.raises(BMWError, match=r"such as lab\.example\.org"):
            host_of(bad)


def test_paths_stay_inside_the_data_folder(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    shutil.copy(bundled.SAMPLE_SECTION, data / "offered.h5ad")
    (data / "link.h5ad").symlink_to(shutil.copy(bundled.SAMPLE_SECTION, tmp_path / "private.h5ad"))
    visitor = Visitor.known_by(Site(data_folder=data), "first")
    assert open_input(visitor.locate("offered.h5ad"), ReadOptions(), visitor).section.name == "offered"
    for typed in ("../private.h5ad", "link.h5ad", str(tmp_path / "private.h5ad"), "../absent.h5ad"):
        with pytest.raises(BMWError, match="data folder only"):
            open_input(visitor.locate(typed), ReadOptions(), visitor)
    with pytest.raises(BMWError, match="data folder only"):
        open_input(bundled.SAMPLE_SECTION, ReadOptions(coordinates_file=str(tmp_path / "xy.csv")), visitor)


def test_browsing_shows_what_can_be_opened_and_stays_inside_the_data_folder(tmp_path, monkeypatch):
    data = tmp_path / "data"
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(data / "home"))
    for name in ("b.h5ad", "notes.docx", ".hidden.csv", "A.zarr/.zgroup", "run/cell_feature_matrix.h5"):
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        (data / name).touch()
    (data / "out").symlink_to(tmp_path)
    guest = Visitor.known_by(Site(data_folder=data), "first")
    upload(guest)
    top, run = list_folder(guest, first_folder(guest, tmp_path / "x.h5ad")), list_folder(guest, data / "run")
    assert (top.parent, top.folders, top.opens) == (None, [data / "run"], False)
    assert (top.inputs, run.parent, run.opens) == ([data / "A.zarr", data / "b.h5ad"], data, True)
    for outside in (tmp_path, data / "out", data / "..", guest.uploads, data / "home"):
        with pytest.raises(BMWError, match="not on offer"):
            list_folder(guest, outside)
    assert first_folder(Visitor.known_by(Site(), "first"), data / "b.h5ad") is None
    assert list_folder(Visitor(), first_folder(Visitor(), data / "b.h5ad")).parent == tmp_path


def test_uploads_are_private_even_inside_the_data_folder(tmp_path):
    first, second = (Visitor.known_by(Site(data_folder=tmp_path), name) for name in ("first", "second"))
    path = upload(first)
    assert open_input(path, ReadOptions(), first).section.name == "mine"
    with pytest.raises(BMWError, match="data folder only"):
        open_input(path, ReadOptions(), second)


@pytest.mark.parametrize("name", ["../../up.h5ad", "C:\\data\\up.h5ad"])
def test_an_upload_keeps_only_its_name(name):
    path = upload(Visitor(), name)
    assert (path.name, path.parent.parent) == ("up.h5ad", Visitor().uploads)


def test_an_upload_past_the_limit_is_refused_and_removed(monkeypatch):
    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 10)
    arrival = Arrival(Visitor(), "large.csv")
    for _ in range(2):
        arrival.add(b"123456")
    with pytest.raises(BMWError, match="Uploads are limited"):
        arrival.finish()
    assert not arrival.path.parent.exists()
