"""What the tests of the Network tab share."""

import io

import numpy as np
import pandas as pd

from tests.browser import plots
from tests.browser.plots import links_of, plot, table_rows


def row_of(network, genes):
    return int(np.flatnonzero(np.isin(network.ends, network.genes.get_indexer(genes)).all(axis=1))[0])


def name(network, row):
    return " – ".join(network.edges.loc[row, ["gene_a", "gene_b"]])


def shows(page, network, choice):
    expected = sorted(name(network, row) for row in network.show(choice).drawn)
    return plot(page, "network", lambda drawn: sorted(links_of(drawn)) == expected)


def listed(page, genes):
    rows = table_rows(page)
    for gene in genes:
        rows = rows.filter(has_text=gene)
    return rows


def places(drawn):
    return dict(
        zip(drawn["genes"]["gene"], zip(drawn["genes"]["x"], drawn["genes"]["y"], strict=True), strict=True)
    )


def saved_table(page, item):
    return pd.read_csv(io.BytesIO(plots.from_menu(page, item)))
