"""Who is visiting, and which files they may open."""

import hashlib
import ipaddress
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

import platformdirs
import psutil

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.section import PATH_OPTIONS, ReadOptions
from bmw_explorer.shapes import Shapes

LOCAL_USER = "local"
# By what saved work calls each. Their paths change with every installation.
SAMPLES = {
    "": bundled.FIRST_SAMPLE,
    "sample:lobes": bundled.SAMPLE_SECTION,
    "sample:spill": bundled.SPILL_SAMPLE,
}
REFUSAL = "This server does not answer to that host name. Its operator can allow it with --allow-host."
PROXY_HEADERS = {"forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip"}
Held = TypeVar("Held")


def home() -> Path:
    """The folder that holds saved work and uploads."""
    return Path(os.environ.get("BMW_EXPLORER_HOME") or platformdirs.user_data_dir("bmw-explorer")).absolute()


@dataclass(eq=False)
class Latest(Generic[Held]):
    """The workspace that a tab last opened or changed. Any thread may read `workspace.work.settled()`."""

    workspace: Held | None = None


@dataclass(frozen=True)
class Site:
    """What the operator chose. A new tab opens `input`, with `options` and `shapes`.

    `hosts` are the names beside the loopback ones by which the server may be reached. With `latest`, a new
    tab goes on with the work of the tab before it. `address` is the one that the server listens on, if known.
    """

    input: Path = bundled.SAMPLE_SECTION
    options: ReadOptions = field(default_factory=ReadOptions)
    shapes: Shapes = ()
    data_folder: Path | None = None
    hosts: tuple[str, ...] = ()
    latest: Latest[Any] | None = None
    address: str | None = None


@dataclass(frozen=True)
class Visitor:
    """`owner` marks their saved work. Anyone but the local user is confined to the site's folders."""

    site: Site = field(default_factory=Site)
    owner: str = LOCAL_USER

    @classmethod
    def known_by(cls, site: Site, identity: str) -> "Visitor":
        return cls(site, hashlib.sha256(identity.encode()).hexdigest()[:32])

    @property
    def confined(self) -> bool:
        return self.owner != LOCAL_USER

    @property
    def uploads(self) -> Path:
        return home() / "uploads" / self.owner

    def locate(self, typed: str) -> Path:
        """The path that typed text means. File managers copy paths with quotes around them."""
        text = typed.strip().strip("\"'")
        if not text or "\0" in text:
            raise BMWError("Type or paste the path of a file or folder first.")
        if self.confined:
            return (self.site.data_folder or self.uploads) / text
        return Path(os.path.expanduser(text)).absolute()

    def permit(self, path: Path, options: ReadOptions) -> tuple[Path, ...] | None:
        """The folders that reading `path` must stay inside, or None for no bound. Refuses what is outside.

        The answer is the same whether or not a refused path exists.
        """
        if not self.confined:
            return None
        others = [Path(getattr(options, name)) for name in PATH_OPTIONS if getattr(options, name)]
        offered = path in (self.site.input, *SAMPLES.values())
        if offered and all(
            getattr(options, name) == getattr(self.site.options, name) for name in PATH_OPTIONS
        ):
            return None
        own = [self.uploads.resolve(), *([self.site.input.resolve()] if self.site.input.is_dir() else [])]
        shared = [self.site.data_folder.resolve()] if self.site.data_folder else []
        for wanted in others if offered else [path, *others]:
            real = Path(os.path.realpath(wanted))
            # Other visitors' work may lie inside the data folder, and is still not on offer.
            roots = own if real.is_relative_to(home().resolve()) else own + shared
            if not any(real.is_relative_to(root) for root in roots):
                raise BMWError(
                    "This server opens paths in its data folder only. Give one there, or upload the file."
                    if shared
                    else "This shared server has no data folder to open paths in. Upload the file instead."
                )
        return (*own, *shared, *([path.parent] if offered else []))


def admits(site: Site, host: str) -> bool:
    """Whether to answer a request with this Host header.

    Any web site can point its own name at 127.0.0.1, and its pages could then read this server's.
    """
    name = _name_in(host)
    return _is_loopback(name) or any(fnmatchcase(name, _name_in(allowed)) for allowed in site.hosts)


def host_of(typed: str) -> str:
    """name or name:port, from that or from an address as it is copied out of a browser."""
    text = typed.strip()
    with suppress(ValueError):
        parts = urlsplit(text if "//" in text else f"//{text}")
        name, port = parts.hostname or "", parts.port
        if re.fullmatch(r"[\w*.:-]+", name) and parts.scheme in ("", "http", "https", "ws", "wss"):
            name = f"[{name}]" if ":" in name else name.encode("idna").decode()
            # A browser leaves the usual ports out of the names that it sends.
            return name if port in (None, 80, 443) else f"{name}:{port}"
    raise BMWError(
        f"--allow-host is '{typed}'. Give the server's name or address, such as lab.example.org, "
        "lab.example.org:8443 or https://lab.example.org."
    )


def _name_in(host: str) -> str:
    """Of name:port, the name in lower case. It is empty if the text is anything else."""
    with suppress(ValueError):
        parts = urlsplit(f"//{host}")
        if parts.netloc == host and "@" not in host:
            return parts.hostname or ""
    return ""


def is_shared(site: Site, headers: dict[str, Any]) -> bool:
    """Whether other people may be reaching this process: by its address, through a proxy, or by intent."""
    named = {name.lower(): value for name, value in headers.items()}
    host = _name_in(named.get("host", "localhost"))
    proxied = not _is_loopback(host) or bool(PROXY_HEADERS & named.keys())
    addresses = [site.address] if site.address else _listening_addresses()
    return site.data_folder is not None or proxied or not all(map(_is_loopback, addresses))


def _listening_addresses() -> list[str]:
    """`panel serve` does not tell the script which address it was given, so ask the system."""
    try:
        return [each.laddr.ip for each in psutil.Process().net_connections("tcp") if each.status == "LISTEN"]
    except psutil.Error:
        return ["unknown"]


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
