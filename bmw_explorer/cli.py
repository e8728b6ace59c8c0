"""The `bmw-explorer` command."""

import argparse
import importlib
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


def main(argv: list[str] | None = None) -> int:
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
    command.add_arguments(parser)
    arguments = parser.parse_args(words[1:] if name else words)
    try:
        return command.run(arguments)
    except BMWError as error:
        print(f"bmw-explorer: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bmw-explorer: stopped.", file=sys.stderr)
        return 130
