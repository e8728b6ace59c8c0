"""The dashboard, from a notebook or a script."""

import asyncio
import atexit
import json
import os
import shutil
import threading
import webbrowser
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData
from tornado.ioloop import IOLoop

from bmw_explorer.names import positions_of
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.readers.shapes.files import read_shapes, shapes_from_geojson, shapes_to_geojson
from bmw_explorer.results.encodings import widely_readable
from bmw_explorer.section import ReadOptions
from bmw_explorer.state import samples, saved
from bmw_explorer.state.access import LOCAL_USER, Latest, Site, Visitor
from bmw_explorer.state.snapshots import snapshot
from bmw_explorer.state.work import Work, open_input
from bmw_explorer.state.workspaces import Workspace, flush
from bmw_explorer.views.server import ADDRESS, make_server

_PATIENCE_SECONDS = 10


def explore(
    data: AnnData | str | os.PathLike[str],
    *,
    shapes: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    port: int | None = None,
    browser: bool = True,
    **options: Any,
) -> "Dashboard":
    """Open the dashboard on 127.0.0.1, and return at once. `data` is not changed.

    `data` is an AnnData or MuData object, a result of `fit`, or a path to anything that the dashboard opens.
    `shapes` is a file or a GeoJSON dictionary. The options are those of `fit` that say how to read the data:
    `layer`, `section`, `coordinates` and so on.

    Raises `BMWError` on bad input.
    """
    known = pd.Index([spec.name for spec in fields(ReadOptions)])
    names = known[positions_of(list(options), known, "reading option")]
    reading = ReadOptions(**dict(zip(names, options.values(), strict=True)))
    if isinstance(shapes, Mapping):
        drawn = shapes_from_geojson(json.dumps(shapes))
    else:
        drawn = () if shapes is None else read_shapes(os.fspath(shapes))
    if isinstance(data, str | os.PathLike):
        path, copy = Path(data).expanduser().absolute(), None
    else:
        path = copy = snapshot(data, Visitor())
    dashboard = Dashboard(Site(path, reading, drawn, latest=Latest(), address=ADDRESS), copy, port)
    if browser:
        threading.Thread(target=webbrowser.open, args=(dashboard.url,), daemon=True).start()
    return dashboard


class Dashboard:
    """A running dashboard at `url`. It stops with `stop()`, at the end of a `with` block, or with Python."""

    def __init__(self, site: Site, copy: Path | None, port: int | None) -> None:
        self._site, self._copy = site, copy
        started: Future[tuple[str, IOLoop]] = Future()
        self._thread = threading.Thread(target=_serve, args=(site, port, started), daemon=True)
        try:
            _open(site)
            self._thread.start()
            self.url, self._loop = started.result()
        except BaseException:
            self._tidy()
            raise
        atexit.register(self.stop)

    @property
    def shapes(self) -> dict[str, Any]:
        """The shapes in the page now, as GeoJSON. `fit` takes them as they are."""
        return json.loads(shapes_to_geojson(self._work.shapes))

    @property
    def result(self) -> AnnData | None:
        """A copy of the finished fit that the page shows, or None if there is none yet."""
        work = self._work
        fits = [fit for fit in work.fits if fit.number == work.shown] or work.fits
        return widely_readable(fits[-1].result.adata.copy()) if fits else None

    def wait(self) -> None:
        """For a script: keep serving until Ctrl-C, then stop."""
        print(f"BMW Explorer is at {self.url} (Ctrl-C stops it)", flush=True)
        with suppress(KeyboardInterrupt):
            # Windows cannot interrupt a wait without an end.
            while self._thread.is_alive():
                self._thread.join(0.5)
        self.stop()

    def stop(self) -> None:
        """Close the port and cancel a running fit or batch. `shapes` and `result` can still be read."""
        atexit.unregister(self.stop)
        if self._thread.is_alive():
            self._loop.add_callback(self._loop.stop)
            self._thread.join(_PATIENCE_SECONDS)
            if (running := self._work.running) is not None:
                running.job.cancel()
            samples.stop_batches(self._site, _PATIENCE_SECONDS)
            self._tidy()

    @property
    def _work(self) -> Work:
        workspace = self._site.latest.workspace if self._site.latest else None
        return workspace.work.settled() if workspace else Work(shapes=self._site.shapes)

    def _tidy(self) -> None:
        """The copy stays if saved work may need it, and is then bounded like any upload."""
        flush(_PATIENCE_SECONDS)
        work = self._work
        unsaved = work.edited and work.section is not None and work.section.path == self._copy
        if self._copy is not None and not (unsaved or saved.refers_to(self._copy)):
            shutil.rmtree(self._copy.parent, ignore_errors=True)

    def __enter__(self) -> "Dashboard":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"BMW Explorer is at {self.url}" if self._thread.is_alive() else "BMW Explorer has stopped"

    def _repr_html_(self) -> str:
        return repr(self).replace(self.url, f'<a href="{self.url}" target="_blank">{self.url}</a>')


def _open(site: Site) -> None:
    """Make the work that the first tab will go on with, so that bad input is an error in the notebook."""
    assert site.latest is not None
    try:
        work = open_input(site.input, site.options, Visitor(site))
    except ChoiceNeeded as question:
        if question.option in ("section", "table") and getattr(site.options, question.option) is None:
            return  # The page offers the list to pick from.
        raise
    site.latest.workspace = Workspace(LOCAL_USER)
    site.latest.workspace.keep(replace(work, shapes=site.shapes or work.shapes))


def _serve(site: Site, port: int | None, started: "Future[tuple[str, IOLoop]]") -> None:
    """On an event loop of its own, since a notebook's stands still while a cell runs."""
    asyncio.set_event_loop(events := asyncio.new_event_loop())
    loop = IOLoop.current()
    try:
        server, url = make_server(site, port, loop)
        server.start()
    except Exception as error:
        loop.close()
        started.set_exception(error)
        return
    started.set_result((url, loop))
    loop.start()
    server.stop()
    tasks = asyncio.all_tasks(events)
    for task in tasks:
        task.cancel()
    events.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
    # This closes the open pages' connections too.
    loop.close(all_fds=True)
