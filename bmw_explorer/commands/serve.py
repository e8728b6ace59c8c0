"""`bmw-explorer [INPUT]`: serve the dashboard."""

import argparse
import os
import signal
import sys
import webbrowser
from collections.abc import Callable
from dataclasses import replace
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
from bmw_explorer.state.access import Site, host_of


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
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="also answer to this host name or address, as behind a proxy (may be repeated)",
    )
    add_read_options(parser)
    add_shape_options(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    parser.add_argument("--port", type=int, metavar="N", help="default: the first free port from 5006")
    parser.add_argument(
        "--no-browser", action="store_true", help="print the address without opening a browser"
    )


def site_from(arguments: argparse.Namespace) -> Site:
    return Site(
        input=Path(arguments.input).expanduser().absolute() if arguments.input else bundled.SAMPLE_SECTION,
        options=read_options_from(arguments),
        shapes=shapes_from(arguments),
        data_folder=Path(arguments.data_folder).expanduser().resolve() if arguments.data_folder else None,
        hosts=tuple(map(host_of, arguments.allow_host)),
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
    # Imported here, so that --help and a mistyped path do not wait for the page's libraries.
    with lasting_imports():
        from bmw_explorer.state.workspaces import flush
        from bmw_explorer.views.server import ADDRESS, make_server, tune_process

    tune_process()
    server, url = make_server(replace(site, address=ADDRESS), arguments.port)
    server.start()
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: _stop(flush))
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
