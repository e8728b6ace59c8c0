"""The web server around the page."""

import argparse
import errno
import gc
import logging
import os
import socket
import sys
from functools import cache

from bokeh.settings import settings as bokeh_settings
from panel.io.server import Server, get_server
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform
from tornado.websocket import WebSocketClosedError

from bmw_engine import BMWError
from bmw_explorer.state.access import REFUSAL, Site, admits
from bmw_explorer.views.page import create_page

ADDRESS = "127.0.0.1"
PORTS = range(5006, 5026)


def make_server(site: Site, port: int | None = None, loop: IOLoop | None = None) -> tuple[Server, str]:
    """A server on loopback that is not yet started, and its address. Port 0 takes any free one.

    `site.address` should be `ADDRESS`, or the other sockets of the process decide whether it is shared.
    """
    port = _free_port(port)
    # Bokeh's list takes no IPv6 address. A page under one comes from its own host, which needs no list.
    hosts = [host for host in site.hosts if not host.startswith("[")]
    names = [ADDRESS, "localhost", *(host for host in hosts if ":" not in host)]
    server = get_server(
        {"/": lambda: create_page(site)},
        address=ADDRESS,
        port=port,
        loop=loop,
        websocket_origin=[*(f"{name}:{port}" for name in names), *hosts],
        transforms=[lambda request: _HostCheck(site, request)],
        title="BMW Explorer",
    )
    return server, f"http://{ADDRESS}:{port}/"


def panel_serve_origins() -> list[str]:
    """What the operator gave `panel serve` as its allowed origins, which it does not tell the script."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--allow-websocket-origin", action="append", default=[])
    words = sys.orig_argv[: sys.orig_argv.index("--args")] if "--args" in sys.orig_argv else sys.orig_argv
    return bokeh_settings.allowed_ws_origin() or parser.parse_known_args(words)[0].allow_websocket_origin


@cache
def tune_process() -> None:
    """For a process that does nothing but serve the page."""
    # The page waits this long for the interpreter whenever a running fit has taken it. The default is 5 ms.
    sys.setswitchinterval(0.001)
    # Building a tab makes many small objects, and by default every 700 of them would start a sweep.
    gc.set_threshold(20_000)
    # Bokeh would walk through each new page twice, to warn a developer of mistakes.
    bokeh_settings.perform_document_validation.set_value(False)
    # A tab that closes while a message is on its way is no error, and should leave no traceback.
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
    )


class _HostCheck(OutputTransform):
    """Under a host name that is not allowed, every route answers with a refusal and nothing else."""

    def __init__(self, site: Site, request: HTTPServerRequest) -> None:
        self._admitted = admits(site, request.host)
        # Before 6.6, Tornado holds even a page's own origin against the list, which has no forwarded port.
        if self._admitted and request.headers.get("Origin", "").partition("://")[2] == request.host:
            del request.headers["Origin"]

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        if self._admitted:
            return status_code, headers, chunk
        plain = HTTPHeaders({"Content-Type": "text/plain", "Content-Length": str(len(REFUSAL))})
        return 403, plain, REFUSAL.encode()

    def transform_chunk(self, chunk: bytes, finishing: bool) -> bytes:
        return chunk if self._admitted else b""


def _free_port(wanted: int | None) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise BMWError(f"--port is {wanted}. Give a number from 1024 to 65535.")
    for port in PORTS if wanted is None else [wanted]:
        try:
            with socket.create_server((ADDRESS, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            in_use = error.errno == errno.EADDRINUSE
            cause = "it is in use" if in_use else os.strerror(error.errno or 0).lower()
    raise BMWError(f"Could not listen on port {port}: {cause}. Choose another with --port.")
