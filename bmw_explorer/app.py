"""The dashboard as a script: `panel serve bmw_explorer/app.py --address 127.0.0.1 [--args INPUT]`."""

import argparse
import sys
from dataclasses import replace

from bmw_explorer.commands.read_options import without_negative_words
from bmw_explorer.commands.serve import add_site_arguments, site_from
from bmw_explorer.views.page import create_page
from bmw_explorer.views.server import panel_serve_origins, tune_process

# Panel runs this file once for each browser tab, under a name of its own making.
if __name__.startswith("bokeh_app"):
    parser = argparse.ArgumentParser(prog="panel serve app.py --args")
    add_site_arguments(parser)
    site = site_from(parser.parse_args(without_negative_words(parser, sys.argv[1:])))
    tune_process()
    create_page(replace(site, hosts=(*site.hosts, *panel_serve_origins()))).servable(title="BMW Explorer")
