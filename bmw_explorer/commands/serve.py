"""`bmw-explorer [INPUT]`: serve the dashboard."""

import argparse
import errno
import os
import signal
import socket
import sys
import webbrowser
from collections.abc import Callable
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.commands import lasting_imports
from bmw_explorer.commands.read_options import (
    add_read_options,
    add_shape_options,
    read_options_from,
    shapes_from,
)
from bmw_explorer.state.access import Site

ADDRESS = "127.0.0.1"
PORTS = range(5006, 5026)


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="?",
        metavar="INPUT",
        help="a section, a result file or a batch folder (default: the sample)",
    )
    parser.add_argument(
        "--data-folder", metavar="DIR", help="let the page open paths inside this folder only"
    )
    add_read_options(parser)
    add_shape_options(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    parser.add_argument("--port", type=int, metavar="N", help=f"default: the first free port from {PORTS[0]}")
    parser.add_argument(
        "--no-browser", action="store_true", help="print the address without opening a browser"
    )


def site_from(arguments: argparse.Namespace) -> Site:
    return Site(
        input=Path(arguments.input).expanduser().absolute() if arguments.input else bundled.SAMPLE_SECTION,
        options=read_options_from(arguments),
        shapes=shapes_from(arguments),
        data_folder=Path(arguments.data_folder).expanduser().resolve() if arguments.data_folder else None,
    )


def run(arguments: argparse.Namespace) -> int:
    site = site_from(arguments)
    if not site.input.exists():
        raise BMWError(
            f"There is no file or folder at {arguments.input}. Check the path, or leave it out to open the "
            "sample. `bmw-explorer --help` lists the commands."
        )
    if site.data_folder and not site.data_folder.is_dir():
        raise BMWError(
            f"--data-folder is {arguments.data_folder}, which is not a folder. Name one that exists."
        )
    port = _free_port(arguments.port)

    with lasting_imports():
        from panel.io.server import get_server

        from bmw_explorer.state.workspaces import flush
        from bmw_explorer.views.page import create_page

    server = get_server(
        {"/": lambda: create_page(site)},
        address=ADDRESS,
        port=port,
        websocket_origin=[f"{ADDRESS}:{port}", f"localhost:{port}"],
        title="BMW Explorer",
    )
    server.start()
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: _stop(flush))
    url = f"http://{ADDRESS}:{port}/"
    print(f"BMW Explorer is at {url} (Ctrl-C stops it)", flush=True)
    if not arguments.no_browser:
        server.io_loop.run_in_executor(None, webbrowser.open, url)
    server.io_loop.start()
    return 0


def _stop(flush: Callable[[float], None]) -> None:
    flush(1.0)
    print("\nBMW Explorer has stopped.", file=sys.stderr, flush=True)
    # A normal exit would wait for whatever kernel or compilation a fit is in.
    os._exit(0)


def _free_port(wanted: int | None) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise BMWError(f"--port is {wanted}. Give a number from 1024 to 65535.")
    for port in PORTS if wanted is None else [wanted]:
        try:
            with socket.create_server((ADDRESS, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            cause = (
                "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0).lower()
            )
    raise BMWError(f"Could not listen on port {port}: {cause}. Choose another with --port.")
