"""`bmw-explorer batch`: many sections with the same genes and settings."""

import argparse
import sys

from bmw_engine import BMWError
from bmw_explorer.commands.fit_options import add_fit_options, settings_from
from bmw_explorer.commands.read_options import (
    add_read_options,
    add_shape_options,
    read_options_from,
    shapes_from,
)
from bmw_explorer.names import counted, listed
from bmw_explorer.readers.columns.markers import parse_heading
from bmw_explorer.readers.named_columns import genes_named_in, with_columns


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="Files or folders, of one section or many."
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="The folder for the results.")
    parser.add_argument(
        "--groups",
        metavar="FILE.csv",
        help="A table with the columns section and group, and perhaps sample. The links that differ between "
        "groups are reported.",
    )
    parser.add_argument(
        "--sample-column",
        metavar="NAME",
        help="The annotation that says which sections are of one animal or donor, or 'none'. By default, one "
        "whose name says so.",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="How many sections to fit at once here.")
    where.add_argument("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
    add_fit_options(parser)
    add_shape_options(parser)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """0 if every section was fitted, and 1 if only some were."""
    from bmw_explorer.batch.jobs import list_jobs
    from bmw_explorer.batch.runner import run_batch

    if arguments.workers is not None and arguments.workers < 1:
        raise BMWError(f"--workers is {arguments.workers}. Give at least 1.")
    options, settings = read_options_from(arguments), settings_from(arguments)
    if headings := list(filter(parse_heading, genes_named_in(settings))):
        readable = [job for job in list_jobs(arguments.inputs, options).values() if not job.problem]
        options = with_columns(options, readable[0].read(), headings) if readable else options
    batch = run_batch(
        arguments.inputs,
        arguments.out,
        options,
        shapes_from(arguments),
        settings,
        groups=arguments.groups,
        sample_column=arguments.sample_column,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        say=_say,
    )
    _say(f"Wrote {listed(batch.summaries())} over {counted(len(batch.results), 'section')} in {batch.path}.")
    _say(batch.pooled_summary)
    if batch.differences is not None:
        _say(batch.differences.verdict)
    if batch.failures:
        _say(f"{counted(len(batch.failures), 'section')} failed: {listed(batch.failures)}.")
    return 1 if batch.failures else 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
