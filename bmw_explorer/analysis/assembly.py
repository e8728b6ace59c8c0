"""Putting a fit into the AnnData object described in docs/result-file.md."""

import json
from dataclasses import asdict
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine.domain import Domain
from bmw_engine.estimation.rule_check import RULE_TOLERANCE
from bmw_engine.estimation.stages import Fit
from bmw_engine.prediction.baselines import Prediction
from bmw_engine.prediction.posterior import Posterior
from bmw_engine.summaries import Summary
from bmw_explorer import __version__
from bmw_explorer.analysis.preparation import Prepared
from bmw_explorer.names import listed
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.results.comparison import score_table
from bmw_explorer.results.result import FORMAT_VERSION, Result

# The paper's threshold on n_eff for a nugget that the data identify.
FEWEST_NUGGET_MODES = 5
MOST_SOURCES = 10


def assemble(
    prepared: Prepared, domain: Domain, fitted: Fit, stage: str, summary: Summary, posterior: Posterior,
    baselines: dict[str, Prediction], edges: pd.DataFrame, notes: list[str],
) -> Result:  # fmt: skip
    """Takes over the posterior's arrays, which it moves onto the scale of the values."""
    section, operator, scale = prepared.section, domain.operator, np.float32(prepared.scale)
    center = prepared.center.astype(np.float32)
    mean, sd = (
        np.multiply(posterior.mean, scale, out=posterior.mean),
        np.multiply(posterior.sd, scale, out=posterior.sd),
    )
    mean += center
    missing, held_out = np.isnan(prepared.observed), np.zeros(mean.shape, bool)
    held_out[np.ix_(prepared.hidden, prepared.held_out)] = True
    held_out &= ~missing

    obsm = {"spatial": prepared.xy, "bmw_node_diagonal": operator.restored(domain.density.diagonal)}
    for method, prediction in baselines.items():
        for part, values in (
            ("mean", prediction.mean * scale + center[prepared.held_out]),
            ("sd", prediction.sd * scale),
        ):
            obsm[f"bmw_{method}_{part}"] = np.full((len(mean), len(prepared.held_out)), np.nan, np.float32)
            obsm[f"bmw_{method}_{part}"][prepared.hidden] = values
    wavelengths, observed, modelled = summary.spectrum(operator.rule.positions(domain.nodes))
    diagnostics, warnings = _diagnose(prepared, fitted, stage, summary, posterior)
    info: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "scale": prepared.scale,
        "transform": prepared.transform,
        "stage": stage,
        "settings": prepared.settings.to_json(),
        "shapes": shapes_to_geojson(prepared.shapes),
        "source": {
            "name": section.name,
            "path": str(section.path or ""),
            "options": json.dumps(asdict(section.options)),
            "units": section.units,
            "simulated": section.simulated,
            "y_down": section.y_down,
        },
        "notes": np.array([*notes, *warnings], object),
        "diagnostics": diagnostics,
        "spectral_rule": asdict(operator.rule),
        "wavelengths": wavelengths,
        "held_out_genes": prepared.names.to_numpy(object)[prepared.held_out],
        "edges": edges,
        "borrowed": _borrowed(prepared, summary),
    }
    if fitted.log_likelihood is not None and not prepared.hidden.any():
        info["log_likelihood"] = fitted.log_likelihood
    adata = ad.AnnData(
        prepared.observed,
        obs=_annotations(prepared),
        var=_gene_table(prepared, summary),
        obsm=obsm,
        varm={
            "bmw_spectrum_observed": observed,
            "bmw_spectrum_fitted": modelled,
            "bmw_node_spectrum": summary.latent.T,
        },
        layers={
            "bmw_mean": mean,
            "bmw_sd": sd,
            "bmw_held_out": held_out,
            "bmw_predicted": held_out | missing,
        },
        obsp={"bmw_laplacian": sparse.csr_matrix(domain.graph.laplacian)},
        uns={"bmw": info},
    )
    if section.image is not None:
        factors = {
            "tissue_hires_scalef": section.image.scale,
            "spot_diameter_fullres": domain.graph.bandwidth / 3,
        }
        adata.uns["spatial"] = {
            "section": {"images": {"hires": section.image.pixels}, "scalefactors": factors}
        }
    result = Result(adata)
    result.info["scores"] = score_table(result)
    return result


def _annotations(prepared: Prepared) -> pd.DataFrame:
    """HDF5 reads a slash as a folder and AnnData keeps `_index` for itself, so such names are changed."""
    table = prepared.section.annotations[prepared.cells.in_region].copy()
    table.index = prepared.section.cells[prepared.cells.in_region].rename(None)
    names = [str(name).replace("/", "∕") for name in table.columns]
    table.columns = pd.Index(
        [f"{name}_" if name in ("", ".", "_index") else name for name in names], dtype=object
    )
    return table


def _gene_table(prepared: Prepared, summary: Summary) -> pd.DataFrame:
    columns = {"center": prepared.center}
    columns |= {name: getattr(summary.parameters, name) for name in ("kappa", "alpha", "tau", "sigma")}
    columns |= {
        name: getattr(summary, name)
        for name in ("variance", "total_variance", "microergodic", "n_eff", "range")
    }
    return pd.DataFrame(columns, index=prepared.names.rename(None)).add_prefix("bmw_")


def _borrowed(prepared: Prepared, summary: Summary) -> pd.DataFrame:
    shares, signs = summary.borrowing(prepared.held_out, prepared.settings.in_turn)
    best = np.argsort(-shares, axis=1, kind="stable")[:, :MOST_SOURCES]
    rows, ranks = np.nonzero(np.take_along_axis(shares, best, axis=1) > 1e-4)
    names, sources = prepared.names.to_numpy(object), best[rows, ranks]
    return pd.DataFrame(
        {
            "gene": names[prepared.held_out[rows]],
            "source": names[sources],
            "share": shares[rows, sources].astype(float),
            "sign": np.where(signs[rows, sources] < 0, -1, 1),
        }
    )


def _diagnose(
    prepared: Prepared, fitted: Fit, stage: str, summary: Summary, posterior: Posterior
) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics, and a note for each that a reader should know of."""
    modes = (
        summary.n_eff
        if prepared.settings.model == "tissue"
        else np.full(len(prepared.genes), summary.n_eff.sum())
    )
    unidentified, notes = list(prepared.names[modes < FEWEST_NUGGET_MODES]), []
    if stage == "vi":
        notes.append("This is the variational stage: an approximation, with biased parameters.")
    else:
        if not fitted.converged:
            notes.append(f"The fit had not converged after {fitted.iterations} iterations.")
        if unidentified:
            notes.append(
                f"The data cannot tell the nugget from zero (n_eff below 5) for: {listed(unidentified)}."
            )
    if fitted.rule_error > RULE_TOLERANCE:
        notes.append(
            f"Even the fine spectral rule is off by about {fitted.rule_error:.0e} nats per "
            "value for this fit."
        )
    if not posterior.solved:
        notes.append(
            "A solve for the missing values stopped short of its tolerance: predictions "
            "there are approximate."
        )
    if posterior.draws:
        notes.append(
            "Where values are held out or missing, standard deviations rest on "
            f"{posterior.draws} random draws."
        )
    return {
        "converged": bool(fitted.converged and posterior.solved),
        "iterations": fitted.iterations,
        "rule": fitted.domain.rule,
        "rule_error": fitted.rule_error,
        "nugget_identified": not unidentified,
        "draws": posterior.draws,
        "cut_edges": int(prepared.cells.cut.sum()),
        "islands": prepared.cells.islands,
    }, notes
