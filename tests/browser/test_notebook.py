"""The shipped notebook in a real Jupyter kernel, with a browser on the dashboard that it opens."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect

NOTEBOOK = Path(__file__).parents[2] / "docs" / "from-scanpy.ipynb"
CELL_SECONDS = 300
NO_BROWSER = "import webbrowser; opened = []; webbrowser.open = opened.append"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`run(code)` gives a cell's outputs. Playwright has this thread's event loop, so they run in another."""
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path))
    client = NotebookClient(nbformat.v4.new_notebook(), kernel_name="python3", timeout=CELL_SECONDS)

    def execute(code):
        client.nb.cells.append(nbformat.v4.new_code_cell(code))
        outputs = client.execute_cell(client.nb.cells[-1], len(client.nb.cells) - 1).outputs
        assert all(len(str(output)) < 5000 or "image/png" in output.get("data", {}) for output in outputs)
        assert not re.search("Traceback|Task was destroyed", str(outputs)), outputs
        return outputs

    with ThreadPoolExecutor(1) as thread:
        kernel = ExitStack()
        thread.submit(kernel.enter_context, client.setup_kernel()).result()
        yield lambda code: thread.submit(execute, code).result()
        thread.submit(kernel.close).result()


def test_from_scanpy_to_a_fit_in_the_page_and_back(run, visit):
    cells = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    prepare, open_dashboard, take_result, go_back, stop = cells
    run(NO_BROWSER)
    run(prepare)
    run("before = adata.copy()")
    (shown,) = run(open_dashboard)
    url = re.search('href="(.+?)"', shown.data["text/html"])[1]
    run(f"assert opened == [{url!r}] and dashboard.result is None and not dashboard.shapes['features']")
    run(take_result)
    run("scripted = result")

    # Whatever a page writes goes to the cell that is running, or else to the one that started the server.
    assert run(f"import urllib.request; _ = urllib.request.urlopen({url!r}).read()") == []
    page = visit(url)
    page.maps()
    page.take("Barrier")
    page.click((0.5, 0.2), (0.5, 0.8))
    page.press("Finish")
    page.until(lambda: run("print(len(dashboard.shapes['features']))")[0].text == "1\n", "the barrier")
    page.page.reload()
    page.maps(where=lambda first: first["shapes"] == 1)
    page.press("Fit")
    # The page is watched and not the kernel, since each cell would take the interpreter from the fit.
    expect(page.button("Cancel")).to_be_visible()
    expect(page.button("Fit")).to_be_visible(timeout=1000 * CELL_SECONDS)
    run("assert dashboard.result is not None")
    run("assert (adata.X != before.X).sum() == 0 and adata.obs.equals(before.obs)")
    run("assert repr(adata) == repr(before)")

    run(take_result)
    run("assert 'barrier' in result.uns['bmw']['shapes'] and 'barrier' not in scripted.uns['bmw']['shapes']")
    run("assert (result.X == scripted.X).all()")
    assert any("image/png" in output.get("data", {}) for output in run(go_back))
    run("assert adata.obsm['bmw_mean'].notna().all(axis=None)")
    page.server_is_down = True
    assert run(stop) == []
    run("assert dashboard.result is not None and 'stopped' in repr(dashboard)")
