"""Starting, stopping and sharing the server."""

import asyncio
import gc
import http.client
import signal
import socket
import threading
import weakref
from contextlib import closing

import psutil
import pytest
from panel.io.server import get_server
from playwright.sync_api import expect

import bmw_explorer
from bmw_explorer.batch.manifest import Entry, Manifest
from bmw_explorer.cli import main
from bmw_explorer.state import workspaces
from bmw_explorer.state.access import Site
from bmw_explorer.views.page import create_page
from tests.browser import stalling
from tests.browser.driver import Server
from tests.browser.plots import plot, table_rows
from tests.browser.sections import simulated, written


@pytest.fixture
def start(tmp_path):
    servers = []

    def start(*arguments, **options):
        servers.append(Server(tmp_path / "home", *arguments, **{"fork": True, **options}))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


def status(server, route, host):
    """The status with which the test's own server, on loopback, answers under this Host header."""
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request("GET", route, headers={"Host": host})
        reply = connection.getresponse()
        assert (b"does not answer to that host name" in reply.read()) == (reply.status == 403)
        return reply.status


def use_every_tab(dashboard):
    """Each tab draws what only a working one can, and those that save files save one."""
    for name, count, title in (("Tissue", 1, ""), ("Maps", 4, "observed"), ("Co-kriging", 3, "truth")):
        dashboard.tab(name)
        dashboard.maps(count, title)
    dashboard.tab("Network")
    plot(dashboard, "network", lambda drawn: drawn["genes"]["gene"])
    dashboard.tab("Genes")
    expect(table_rows(dashboard)).to_have_count(4)
    assert "Gamma" in dashboard.download("CSV").read_text(encoding="utf-8")
    dashboard.tab("My genes")
    dashboard.maps(1, "Set 1")
    dashboard.tab("Fits")
    dashboard.maps(1, "Gamma: Fit 1")
    dashboard.tab("Export")
    assert "Gamma" in dashboard.download("Scores (CSV)").read_text(encoding="utf-8")
    dashboard.tab("Atlas")
    expect(
        dashboard.page.get_by_role("main").get_by_text("sections").filter(visible=True).first
    ).to_be_visible()
    dashboard.tab("Maps")
    return dashboard.maps(4, "Gamma")[1]


def test_work_survives_a_reload_and_every_tab_works_for_a_second_visitor_and_after_a_crash(
    start, visit, tmp_path
):
    def saved(text):
        return any(text in path.read_text() for path in server.home.rglob("work.json"))

    server = start(written(simulated(), tmp_path / "waves.h5ad"), command=stalling.COMMAND)
    listening = {each.laddr.ip for each in psutil.Process(server.process.pid).net_connections()}
    assert listening == {"127.0.0.1"}
    first = visit(server.url)
    first.show_gene("Gamma")
    first.take("Hold-out box")
    first.drag((0.4, 0.3), (0.6, 0.7))
    first.until(lambda: first.count("held-out cell"))
    first.enter_gene("Alpha, Beta")
    first.maps(1, "Set 1")
    first.press("Fit")
    first.see("Fit 1: finished")
    first.tab("Maps")
    before = first.maps(4, "Gamma")[1]
    messages = []
    first.page.on(
        "websocket", lambda socket: socket.on("framereceived", lambda text: messages.append(str(text)))
    )
    first.reload()
    # Were the tab in front to come after the section, it would undo a click that was made in between.
    with_section = next(text for text in messages if "Fit 1: finished" in text)
    assert with_section.startswith('{"doc":') or '"attr":"active"' in with_section
    assert first.maps(4, "Gamma")[1]["high"] == before["high"]

    second = visit(server.url)
    second.see("Your last work is saved: waves, 1 shape, 1 fit")
    second.press("Continue")
    second.see("Fit 1: finished")
    use_every_tab(second)
    second.page.close()

    first.set_sweeps(stalling.ENDLESS)
    first.press("Fit")
    first.see("The probabilities of gene links are still to come")
    first.until(lambda: saved('"unfinished": {') and saved("fit-1"))
    first.server_is_down = True
    server.stop()
    first.see("The connection to BMW Explorer was lost")
    server = start(port=server.port, command=stalling.COMMAND)
    first.see("A fit was running when BMW Explorer stopped")
    first.server_is_down = False
    after = use_every_tab(first)
    assert (after["low"], after["high"], after["shapes"]) == (before["low"], before["high"], 1)

    first.press("Start it again")
    first.see("The probabilities of gene links are still to come")
    first.server_is_down = True
    server.process.send_signal(signal.SIGINT)
    assert server.process.wait(30) == 0
    assert "Traceback" not in server.log


def test_panel_serve_opens_a_result_file_and_then_a_batch_folder(start, visit, tmp_path, small_result):
    small_result.write(tmp_path / "batch" / "one.h5ad")
    entries = {"one": Entry("atlas.h5ad", "one", "finished", "")}
    Manifest(entries, genes=list(small_result.genes), notes=[], simulated=True).write(tmp_path / "batch")
    script = f"{bmw_explorer.__path__[0]}/app.py"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    origins = [f"--allow-websocket-origin={name}:{port}" for name in ("localhost", "lab.example")]
    command = ("panel", "serve", script, "--address", "127.0.0.1", *origins)
    server = start("--args", tmp_path / "batch" / "one.h5ad", command=command, port=port, fork=False)
    hosts = {"other.example": 403, f"lab.example:{port}": 200, "lab.example.other.example": 403}
    assert {host: status(server, "/app", host) for host in hosts} == hosts
    dashboard = visit(server.url)
    assert dashboard.maps(4)[1]["hatched"]
    dashboard.see("no refit was needed")
    dashboard.open_path(tmp_path / "batch")
    expect(dashboard.page.get_by_role("tab", name="Atlas")).to_have_attribute("aria-selected", "true")
    assert "Traceback" not in server.log


def test_a_shared_server_confines_paths_and_keeps_visitors_apart(start, visit, tmp_path):
    (tmp_path / "data").mkdir()
    written(simulated(), tmp_path / "data" / "offered.h5ad")
    written(simulated(), tmp_path / "private.h5ad")
    server = start("--data-folder", tmp_path / "data", "--allow-host", "https://lab.example/bmw")
    for route in ("/", "/metadata", "/autoload.js?bokeh-autoload-element=a", "/static/js/bokeh.min.js"):
        assert status(server, route, f"other.example:{server.port}") == 403
    assert [status(server, "/metadata", host) for host in ("localhost:9", "lab.example")] == [200, 200]
    first = visit(server.url)
    first.open_path("../private.h5ad")
    first.see("opens paths in its data folder only")
    expect(first.page.get_by_text("Up one folder")).to_have_count(0)
    first.see("offered.h5ad").click()
    first.maps(title="Alpha")
    first.take("Hold-out box")
    first.drag((0.4, 0.3), (0.6, 0.7))
    first.see("Hold-out 1")

    second = visit(first.page.url)
    second.see("That work is not saved here")
    second.maps(title="simBankA")
    second.press("Open…")
    second.see("Open the simulated sample")
    expect(second.page.get_by_text("Recent work").filter(visible=True)).to_have_count(0)
    first.page.reload()
    first.see("Hold-out 1")


def test_a_closed_tab_gives_back_its_section(visit, tmp_path, monkeypatch, caplog):
    # A captured log record would itself hold the page's events.
    caplog.set_level("ERROR", logger="panel")
    # So would that of a message which was on its way as the tab closed.
    caplog.set_level("CRITICAL", logger="asyncio")
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path))
    site, started = Site(written(simulated(), tmp_path / "waves.h5ad")), []

    def serve():
        asyncio.set_event_loop(asyncio.new_event_loop())
        soon = {"check_unused_sessions_milliseconds": 200, "unused_session_lifetime_milliseconds": 10_000}
        server = get_server({"/": lambda: create_page(site)}, address="127.0.0.1", port=0, **soon)
        server.start()
        started.append(server)
        server.io_loop.start()

    threading.Thread(target=serve, daemon=True).start()
    while not started:
        threading.Event().wait(0.05)
    try:
        dashboard = visit(f"http://localhost:{started[0].port}/")
        dashboard.maps(title="Alpha")
        dashboard.press("Fit")
        dashboard.see("Fit 1: finished")
        dashboard.maps(4)
        work = workspaces.find("local", dashboard.page.url.split("work=")[1]).work.settled()
        held = [weakref.ref(work.section), weakref.ref(work.fits[0].result)]
        del work
        dashboard.page.goto("about:blank")
        dashboard.until(
            lambda: gc.collect() >= 0 and not any(ref() for ref in held), "the memory to be freed"
        )
    finally:
        started[0].io_loop.add_callback(started[0].stop)
        started[0].io_loop.add_callback(started[0].io_loop.stop)


def test_bad_arguments_get_one_message(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            "There is no file or folder": [str(tmp_path / "absent.h5ad")],
            "is not a folder": ["--data-folder", str(tmp_path / "absent")],
            "it is in use": ["--port", str(taken.getsockname()[1])],
        }
        for message, arguments in cases.items():
            assert main([*arguments, "--no-browser"]) == 2
            assert message in capsys.readouterr().err
