"""What ties a store to one browser tab: who is visiting, what they ask for, and its coming and going."""

import re
import secrets
import weakref
from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.models import CustomJS
from tornado.httputil import HTTPHeaders, ResponseStartLine

from bmw_explorer import bundled
from bmw_explorer.state.access import REFUSAL, Site, Visitor, admits, is_shared
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views import private
from bmw_explorer.views.warm_up import load_views, wake_compiler, warm_up

POLL_MILLISECONDS = 50
# By then the browser has been sent all that it needs, and is busy drawing.
WAKE_MILLISECONDS = 1200
COOKIE = "bmw_visitor"
SET_COOKIE = "document.cookie = `${name}=${token}; path=/; max-age=31536000; samesite=lax`"
# Panel gives this name to everyone who has not logged in, where logging in is optional.
GUEST = "guest"


def refuses_host(site: Site) -> bool:
    """If the request came under a host name that is not allowed, answer it with 403, and say so.

    Under `panel serve`, a script has no say in the reply other than through the connection itself.
    """
    request = _document().session_context.request
    if admits(site, request.host):
        return False
    headers = HTTPHeaders({"Content-Type": "text/plain", "Content-Length": str(len(REFUSAL))})
    request.connection.write_headers(
        ResponseStartLine("HTTP/1.1", 403, "Forbidden"), headers, REFUSAL.encode()
    )
    request.connection.close()
    return True


def identify(site: Site) -> Visitor:
    """On a shared server a visitor is known by their login, or else by a cookie."""
    user = pn.state.user
    if user and user != GUEST:
        return Visitor.known_by(site, f"login {user}")
    if not user and not is_shared(site, pn.state.headers):
        return Visitor(site)
    token = pn.state.cookies.get(COOKIE, "")
    if not re.fullmatch(r"[0-9a-f]{32}", token):
        token = secrets.token_hex(16)
    _document().js_on_event(
        "document_ready", CustomJS(args={"name": COOKIE, "token": token}, code=SET_COOKIE)
    )
    return Visitor.known_by(site, f"cookie {token}")


def requested_work() -> str | None:
    named = pn.state.session_args.get("work")
    return named[0].decode(errors="replace") if named else None


def asks_for_help() -> bool:
    return "help" in pn.state.session_args


def connect(keeper: Keeper) -> None:
    store, document = keeper.store, _document()
    notifications = pn.state.notifications

    def loaded() -> None:
        # Changes made before the page has connected would be dropped.
        document.add_periodic_callback(_in_one_message(_weakly(store.background.poll)), POLL_MILLISECONDS)

    def show_notice(event: Any) -> None:
        level, text = event.new.level, event.new.text
        getattr(notifications, level)(
            text, duration=max(4000, 80 * len(text)) * (2 if level == "error" else 1)
        )

    def get_ready() -> None:
        """Not while a map waits to be drawn, since this work would take the interpreter from it."""
        maps = store.on_show.maps.get(store.view.tab)
        if store.outlook.estimate and (maps is None or maps.window is not None):
            warm_up()
            load_views()

    def closed(_: Any) -> None:
        store.background.close()
        keeper.close()

    store.background.every_poll.append(lambda: private.send_stranded(document))
    pn.config.exception_handler = _weakly(store.notices.report)
    store.notices.param.watch(show_notice, "newest")
    store.background.every_poll.append(get_ready)
    for name in ("document_ready", "connection_lost"):
        document.js_on_event(name, CustomJS.from_file(bundled.ASSETS / "page.mjs", occasion=name))
    document.on_session_destroyed(closed)
    pn.state.onload(loaded)
    store.background.free.clear()
    document.add_next_tick_callback(store.background.free.set)
    document.add_timeout_callback(wake_compiler, WAKE_MILLISECONDS)


def _in_one_message(action: Callable[[], None]) -> Callable[[], None]:
    """Panel writes its changes at once, and Bokeh when the callback ends.

    So a change to a model could reach the browser before the message that brings the model. Sent in
    pieces, half of an opened work would also show, and the rest could undo a click on it.
    """

    def call() -> None:
        with pn.io.hold():
            action()

    return call


def _weakly(method: Callable[..., None]) -> Callable[..., None]:
    """Panel keeps a session's document after it has ended, and that must not keep the store's data alive."""
    reference = weakref.WeakMethod(method)

    def call(*arguments: Any) -> None:
        if (alive := reference()) is not None:
            alive(*arguments)

    return call


def _document() -> Any:
    return pn.state.curdoc
