"""The `bmw-explorer` command."""

import argparse
import codecs
import importlib
import io
import sys

from bmw_engine import BMWError
from bmw_explorer import __version__
from bmw_explorer.commands import lasting_imports

COMMANDS = {
    "fit": "fit one section and write the result",
    "inspect": "say what a file or folder holds",
    "export": "write a result's tables, figures and report",
    "batch": "fit many sections",
}
_PLAIN_SIGNS = {"µ": "u", "μ": "u", "×": "x", "–": "-", "—": "-", "−": "-", "…": "...", "·": "-", "é": "e"}
_PLAIN_SIGNS |= {"√": "root "}


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end]
    return "".join(_PLAIN_SIGNS.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end


def _suit_the_console() -> None:
    """A code page such as cp932 lacks µ, and Python would stop at the first one that it has to print."""
    codecs.register_error("bmw-explorer", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bmw-explorer")


def main(argv: list[str] | None = None) -> int:
    _suit_the_console()
    words = sys.argv[1:] if argv is None else argv
    name = words[0] if words and words[0] in COMMANDS else None
    if name:
        parser = argparse.ArgumentParser(prog=f"bmw-explorer {name}", description=COMMANDS[name])
    else:
        parser = argparse.ArgumentParser(
            prog="bmw-explorer",
            description="Open the dashboard.",
            epilog="commands:\n" + "\n".join(f"  {word:9}{text}" for word, text in COMMANDS.items()),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument("--version", action="version", version=__version__)
    # Imported on demand, so that `fit` does not wait for the dashboard's libraries.
    with lasting_imports():
        command = importlib.import_module(f"bmw_explorer.commands.{name or 'serve'}")
        from bmw_explorer.commands.read_options import without_negative_words
    command.add_arguments(parser)
    arguments = parser.parse_args(without_negative_words(parser, words[1:] if name else words))
    try:
        return command.run(arguments)
    except BMWError as error:
        print(f"bmw-explorer: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bmw-explorer: stopped.", file=sys.stderr)
        return 130
