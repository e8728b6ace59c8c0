"""`bmw-explorer export`: a result's links, tables, figures and report."""

import argparse
import sys
from pathlib import Path

from bmw_engine import BMWError, Monitor, Progress
from bmw_explorer.analysis.references import GeneSets, KnownPairs, References
from bmw_explorer.exports.catalogue import Catalogue, featured_genes
from bmw_explorer.exports.folder import exported_files, write_folder
from bmw_explorer.exports.maps import MapLook
from bmw_explorer.exports.plot import FORMATS, check_dpi
from bmw_explorer.presentation.module_wording import enrichment_summary, known_summary
from bmw_explorer.results.result import Result, read_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT.h5ad", help="a file written by `bmw-explorer fit`"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write into")
    parser.add_argument(
        "--genes", metavar="all|A,B,C", help="the genes whose maps are drawn (default: three)"
    )
    # argparse takes any unique beginning of a flag, and scripts use this one, which two flags now share.
    parser.add_argument("--gene", dest="genes", help=argparse.SUPPRESS)
    parser.add_argument(
        "--format",
        choices=FORMATS,
        action="append",
        help="of the figures; may be repeated (default: png and pdf)",
    )
    parser.add_argument(
        "--dpi", type=int, default=300, help="of PNG files and of the cells in maps (default: 300)"
    )
    parser.add_argument(
        "--gene-sets", type=Path, metavar="FILE.gmt", help="test each module against these sets of genes"
    )
    parser.add_argument(
        "--known-pairs", type=Path, metavar="FILE", help="two columns of gene names, to mark among the links"
    )


def run(arguments: argparse.Namespace) -> int:
    check_dpi(arguments.dpi)
    if arguments.out.exists() and not arguments.out.is_dir():
        raise BMWError(f"{arguments.out} is a file. Give --out the name of a folder.")
    result = read_result(arguments.result)
    genes = _genes(result, arguments.genes)
    gene_sets = None if arguments.gene_sets is None else GeneSets.read(arguments.gene_sets)
    known = None if arguments.known_pairs is None else KnownPairs.read(arguments.known_pairs)
    catalogue = Catalogue(result, MapLook.of(result.section), References(gene_sets, known))
    if gene_sets is not None:
        print(enrichment_summary(gene_sets.enrichment(result)), file=sys.stderr)
    if known is not None:
        print(known_summary(result, catalogue.links(), known), file=sys.stderr)
    formats = list(dict.fromkeys(arguments.format or ("png", "pdf")))
    files = exported_files(catalogue, genes, formats, arguments.dpi, Monitor(_say))
    count = write_folder(files, arguments.out)
    print(f"Wrote {count} files. Start with {arguments.out / 'report.html'}.", file=sys.stderr)
    return 0


def _say(progress: Progress) -> None:
    print(f"{progress.fraction:5.0%}  {progress.stage}", file=sys.stderr)


def _genes(result: Result, typed: str | None) -> list[str]:
    if typed is None:
        return featured_genes(result)
    if typed == "all":
        return list(result.genes)
    names = [typed] if typed in result.genes else [name.strip() for name in typed.split(",") if name.strip()]
    return list(dict.fromkeys(result.genes[result.position(name)] for name in names))
