"""The columns of the table of genes."""

import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter, ScientificFormatter

from bmw_explorer.presentation.gene_summaries import role_table
from bmw_explorer.presentation.tables import signal_shares
from bmw_explorer.results.result import Result
from bmw_explorer.views import charts

# Each column's title and meaning.
MEASURED = {
    "gene": ("Gene", ""),
    "mean": ("Mean", "The mean of the values in the file, over all cells."),
    "detected": ("Cells", "The share of cells in which the gene is above zero."),
    "morans_i": ("Spatial", "Moran's I: near 0 for noise, near 1 for a smooth pattern."),
}
FITTED = {
    "range": ("Range", "How far the gene's own pattern reaches, in the section's units."),
    "module": ("Module", "The set of genes that it rises with, by number and leading gene."),
    "partners": ("Strongest partners", "Its strongest probable links in a cell. (−) marks a negative one."),
}
PARAMETERS = {
    "gene": ("Gene", ""),
    "bmw_range": ("Range", "How far the gene's own pattern reaches, in the section's units."),
    "signal": ("Signal", "The share of the gene's variance that the model takes for signal and not noise."),
    "bmw_variance": ("V", "Variance of the gene's own pattern, on the model's scale."),
    "bmw_sigma": ("σ", "Nugget: the standard deviation of the noise, on the model's scale."),
    "bmw_alpha": ("α", "Smoothness: larger is smoother."),
    "bmw_kappa": ("κ", "Inverse range. It trades off against τ, so compare genes by range, V and θ."),
    "bmw_tau": ("τ", "Amplitude."),
    "bmw_microergodic": ("θ", "The microergodic parameter, which the data pin down best."),
    "bmw_n_eff": ("n eff", "The effective number of modes that inform the nugget."),
}
WIDTHS = {"gene": 105, "mean": 66, "detected": 62, "morans_i": 74, "range": 72, "module": 105}
WIDTHS |= {"bmw_range": 76, "signal": 74, "bmw_microergodic": 72, "bmw_n_eff": 66}


def gene_table() -> pn.widgets.Tabulator:
    columns = {**MEASURED, **FITTED, **PARAMETERS}
    figures = ScientificFormatter(precision=3, power_limit_low=-3, power_limit_high=5)
    forms = {"mean": "0,0.00", "detected": "0%", "morans_i": "0.00", "range": "0,0.[00]"}
    forms |= {"signal": "0%", "bmw_range": "0,0.[00]", "bmw_n_eff": "0,0"}
    formats = {name: figures for name in PARAMETERS if name != "gene"}
    formats |= {name: NumberFormatter(format=form, nan_format="–") for name, form in forms.items()}
    return charts.sortable_table(
        page_size=50,
        titles={name: title for name, (title, _) in columns.items()},
        header_tooltips={name: about for name, (_, about) in columns.items() if about},
        formatters=formats,
        layout="fit_columns",
        widths=WIDTHS,
    )


def overview(measured: pd.DataFrame, result: Result | None) -> pd.DataFrame:
    """`measured` has the columns of `MEASURED`, for every gene of the section."""
    if result is None:
        return measured
    table = measured.join(role_table(result)).fillna({"module": "", "partners": "not modelled"})
    return table.assign(range=[float(f"{length:.3g}") for length in table["range"]])


def parameters(result: Result) -> pd.DataFrame:
    modelled = result.adata.var.iloc[: len(result.modelled_genes)]
    table = modelled.assign(gene=modelled.index, signal=signal_shares(result)[: len(modelled)])
    return by_gene(table[list(PARAMETERS)])


def by_gene(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(table["gene"].to_numpy(), dtype=object))
