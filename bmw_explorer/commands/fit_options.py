"""The flags that `fit` and `batch` share."""

import argparse
from dataclasses import fields

from bmw_engine import BMWError
from bmw_explorer.analysis.named_clusters import read_named_clusters
from bmw_explorer.names import flag
from bmw_explorer.readers.edge_lists import read_edges
from bmw_explorer.settings import CHOICES, GENE_CHOICES, HELP, NAME_LISTS, RANGES, Settings

_PLACEHOLDERS = {
    **dict.fromkeys(GENE_CHOICES, "all|N|A,B,C"),
    **dict.fromkeys(NAME_LISTS, "A,B"),
    "edges": "FILE.csv",
    "named_clusters": "FILE.json",
    "barrier_column": "NAME",
    "compare_by": "NAME",
    "cell_types": "NAME",
}


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the fit")
    for spec in fields(Settings):
        name, text = spec.name, HELP[spec.name]
        if spec.default is True:
            group.add_argument(
                flag(f"no_{name}"),
                dest=name,
                action="store_false",
                help=f"Do not {text[0].lower()}{text[1:]}",
            )
        elif spec.default is False:
            group.add_argument(flag(name), action="store_true", help=text)
        else:
            default = None if spec.default == () else spec.default
            group.add_argument(
                flag(name),
                type=RANGES[name][0] if name in RANGES else str,
                choices=CHOICES.get(name),
                default=default,
                metavar="N" if name in RANGES else _PLACEHOLDERS.get(name),
                help=text if default is None else f"{text} Default: {default}.",
            )


def settings_from(arguments: argparse.Namespace) -> Settings:
    values = {spec.name: getattr(arguments, spec.name) for spec in fields(Settings)}
    for name in (*GENE_CHOICES, *NAME_LISTS):
        text = values.pop(name)
        if name in GENE_CHOICES and text is not None and text.strip().lower() == "all":
            values[name] = "all"
        elif name in GENE_CHOICES and text is not None and text.strip().removeprefix("-").isdecimal():
            values[name] = int(text)
        elif text is not None:
            values[name] = _split(text, flag(name))
    if values["edges"] is not None:
        values["edges"] = read_edges(values["edges"], getattr(arguments, "encoding", None))
    if values["named_clusters"] is not None:
        values["named_clusters"] = read_named_clusters(values["named_clusters"])
    return Settings(**values)


def _split(text: str, option: str) -> tuple[str, ...]:
    """Names between commas. A comma inside a name is written with a backslash before it."""
    names = tuple(
        name.strip().replace("\0", ",") for name in text.replace("\\,", "\0").split(",") if name.strip()
    )
    if not names:
        raise BMWError(f"{option} names nothing. Write the names with commas between them.")
    return names
