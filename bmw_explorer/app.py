"""The dashboard as a script: `panel serve bmw_explorer/app.py --address 127.0.0.1 [--args INPUT]`."""

import argparse
import sys

from bmw_explorer.commands.serve import add_site_arguments, site_from
from bmw_explorer.views.page import create_page

# Panel runs this file once for each browser tab, under a name of its own making.
if __name__.startswith("bokeh_app"):
    parser = argparse.ArgumentParser(prog="panel serve app.py --args")
    add_site_arguments(parser)
    create_page(site_from(parser.parse_args(sys.argv[1:]))).servable(title="BMW Explorer")
