"""Putting a fit into the AnnData object described in docs/result-file.md."""

import json
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine import Monitor
from bmw_explorer import __version__
from bmw_explorer.analysis.derived_labels import with_regions
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.analysis.map_layers import MapLayers, factors_for, level_factors
from bmw_explorer.analysis.preparation import Prepared
from bmw_explorer.analysis.scores import score_table
from bmw_explorer.analysis.stray_slots import storable, stray_slots
from bmw_explorer.analysis.transforms import kinds_of
from bmw_explorer.names import listed
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.results.encodings import new_adata, rebuilt
from bmw_explorer.results.result import FORMAT_VERSION, Result

if TYPE_CHECKING:
    from bmw_engine import Fitted, Posterior


def assemble(
    prepared: Prepared, fitted: "Fitted", notes: list[str], monitor: Monitor, scored: bool = True
) -> Result:
    """The result still lacks its link summaries. Without `scored`, the baselines are not run."""
    section, names, spectra = prepared.section, prepared.names.to_numpy(object), fitted.spectra
    posterior = fitted.posterior(monitor.part(0, 0.6))
    obsm, levels = {"spatial": prepared.points, "bmw_node_diagonal": spectra["diagonal"]}, None
    if prepared.model_name == "counts":
        obsm["bmw_level_factor"] = level_factors(prepared, posterior.mean)
        levels = factors_for(obsm["bmw_level_factor"], kinds_of(section)[prepared.genes])
    maps = MapLayers.of(posterior, prepared.transform, ~prepared.hidden, levels)
    if len(prepared.held_out):
        obsm |= _intervals(prepared, posterior)
    if len(prepared.held_out) and scored:
        running = monitor.part(0.6, 1, "Running the baselines")
        for method, found in fitted.baselines(
            prepared.observed, prepared.settings.factor_rank, running
        ).items():
            obsm[f"bmw_{method}_mean"], obsm[f"bmw_{method}_sd"] = (
                _in_hold_out(prepared, part) for part in (found.mean, found.sd)
            )
    if prepared.model_name == "counts":
        factors = prepared.transform.factors
        obsm["bmw_factor"] = (np.ones(len(prepared.hidden), np.float32) if factors is None else factors)[
            :, None
        ]
    columns = fitted.columns
    diagnostics, warnings = _diagnose(prepared, fitted, list(names[~columns["nugget_identified"]]), posterior)
    del posterior

    # The result has one scale. Residuals of counts have none, so each gene's are given the unit in which its
    # nugget is the noise of its transformed counts.
    counted = prepared.model_name == "counts"
    scale = 1.0 if counted else float(columns["scale"].iloc[0])
    units = maps.noise / columns["sigma"].to_numpy() if counted else np.ones(len(names))
    edges, links, sources = fitted.edges, fitted.links(), fitted.sources
    edges[["b", "c"]] *= (units[edges["child"]] / units[edges["parent"]])[:, None]
    ends = np.sort(names[links[["first", "second"]].to_numpy()], axis=1)
    links = links.drop(columns=["first", "second"]).assign(runs_disagree=False)
    strays, counting = stray_slots(prepared, fitted), fitted.counting
    links, var = links.assign(**strays.links), _gene_table(prepared, columns, units).assign(**strays.var)
    if counting is not None:
        maps.layers["bmw_expected"] = counting.expected
        var = var.assign(
            bmw_dispersion=counting.dispersions,
            bmw_residual_sd=counting.scale,
            bmw_emphasis=counting.emphasis,
        )
    info: dict[str, Any] = {
        **strays.info,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "model": prepared.model_name,
        "adjusted_for": np.array(list(prepared.given.entries), object),
        "scale": scale,
        "transform": prepared.transform.name,
        "stage": "refine" if fitted.diagnostics["refined"] else "vi",
        "settings": prepared.settings.to_json(),
        "shapes": shapes_to_geojson(prepared.shapes),
        "source": {
            "name": section.name,
            "path": str(section.path or ""),
            "options": json.dumps(asdict(section.options)),
            "units": section.units,
            "simulated": section.simulated,
            "y_down": section.y_down,
            "headings": json.dumps(section.headings),
        },
        "notes": np.array([*notes, *strays.notes, *warnings], object),
        "diagnostics": diagnostics,
        "spectral_rule": fitted.diagnostics["spectral_rule"],
        "wavelengths": spectra["wavelengths"],
        "held_out_genes": names[prepared.held_out],
        "edges": edges.assign(parent=names[edges["parent"]], child=names[edges["child"]]),
        "links": pd.DataFrame({"gene_a": ends[:, 0], "gene_b": ends[:, 1], "probability": np.nan}).join(
            links
        ),
        "borrowed": pd.DataFrame({"gene": names[sources["column"]], "source": names[sources["source"]]}).join(
            sources[["share", "sign"]]
        ),
    }
    if fitted.log_likelihood is not None:
        info["log_likelihood"] = fitted.log_likelihood - len(prepared.hidden) * float(np.log(units).sum())
    missing, held_out = np.isnan(prepared.observed), np.zeros(prepared.observed.shape, bool)
    held_out[np.ix_(prepared.hidden, prepared.held_out)] = True
    held_out &= ~missing
    surprise, precision = fitted.surprise()
    adata = new_adata(
        prepared.observed,
        obs=_annotations(prepared).assign(**strays.obs),
        var=var,
        obsm=obsm,
        varm=strays.varm
        | {
            f"bmw_{slot}": spectra[part] * units[:, None] ** 2
            for slot, part in (
                ("spectrum_observed", "observed"),
                ("spectrum_fitted", "fitted"),
                ("node_spectrum", "latent"),
            )
        },
        layers={
            **maps.layers,
            **strays.layers,
            "bmw_held_out": held_out,
            "bmw_predicted": held_out | missing,
            "bmw_surprise": surprise,
        },
        obsp={"bmw_laplacian": sparse.csr_matrix(fitted.domain.laplacian)},
        varp={"bmw_precision": precision},
        uns={"bmw": info},
    )
    if section.image is not None:
        sizes = {
            "tissue_hires_scalef": section.image.scale,
            "spot_diameter_fullres": fitted.domain.bandwidth / 3,
        }
        adata.uns["spatial"] = {"section": {"images": {"hires": section.image.pixels}, "scalefactors": sizes}}
    result = Result(adata)
    result.info["scores"] = score_table(result)
    return result


def with_probabilities(result: Result, sampled: pd.DataFrame) -> Result:
    """A result that shares the arrays of `result`, which a page may still be showing."""
    edges = result.edges.assign(
        **{
            name: sampled[name]
            for name in sampled.columns.drop(["parent", "child", "b", "c", "link_probability"])
        }
    )
    links = result.links.assign(probability=sampled["link_probability"], runs_disagree=edges["runs_disagree"])
    edges.attrs, links.attrs, notes = {}, {}, result.notes
    if sampled.attrs["approximation"]:
        notes.append(f"Edge probabilities are approximate. {sampled.attrs['approximation']}")
    info = result.info | {
        "edges": edges,
        "links": links,
        "sampler": dict(sampled.attrs),
        "notes": np.array(notes, object),
    }
    return with_link_summaries(Result(rebuilt(result.adata, uns={**result.adata.uns, "bmw": info})))


def _in_hold_out(prepared: Prepared, values: np.ndarray) -> np.ndarray:
    """(n, h), from the hidden cells' rows, with NaN in all others."""
    whole = np.full((len(prepared.hidden), len(prepared.held_out)), np.nan, np.float32)
    whole[prepared.hidden] = values
    return whole


def _intervals(prepared: Prepared, posterior: "Posterior") -> dict[str, np.ndarray]:
    entries = np.ix_(prepared.hidden, prepared.held_out)
    noise = None if posterior.noise is None else posterior.noise[prepared.held_out]
    held = replace(posterior, mean=posterior.mean[entries], sd=posterior.sd[entries], noise=noise)
    slots = dict(zip(("bmw_low", "bmw_high"), held.interval(0.9), strict=True))
    if noise is None:
        slots = {slot: prepared.transform(counts, prepared.hidden) for slot, counts in slots.items()}
        slots["bmw_shape"] = (held.mean / held.sd) ** 2
    return {slot: _in_hold_out(prepared, values) for slot, values in slots.items()}


def _annotations(prepared: Prepared) -> pd.DataFrame:
    section = prepared.section
    table = with_regions(section.annotations, prepared.shapes, section.xy)[prepared.cells.in_region].copy()
    table.index = section.cells[prepared.cells.in_region].rename(None)
    table.columns = pd.Index([storable(name) for name in table.columns], dtype=object)
    return table


def _gene_table(prepared: Prepared, columns: pd.DataFrame, units: np.ndarray) -> pd.DataFrame:
    table = columns.drop(columns=["scale", "nugget_identified"])
    table[["tau", "sigma"]] *= units[:, None]
    table[["variance", "total_variance", "microergodic"]] *= units[:, None] ** 2
    if prepared.model_name == "counts":
        table["center"] = np.nanmean(prepared.observed[~prepared.hidden], axis=0, dtype=np.float64)
        table["unit"] = units / columns["scale"]
    table = table.add_prefix("bmw_").assign(bmw_mapped=False, bmw_too_sparse=False)
    if prepared.section.gene_ids is not None:
        table.insert(0, "gene_id", prepared.section.gene_ids[prepared.genes].to_numpy(object))
    return table.set_axis(prepared.names.rename(None))


def _diagnose(
    prepared: Prepared, fitted: "Fitted", unidentified: list[str], posterior: "Posterior"
) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics, and a note for each that a reader should know of."""
    found, notes = fitted.diagnostics, []
    if found["provisional"]:
        notes.append(
            "This is a first approximation. In a large panel it takes each gene alone, and has no links yet."
        )
    elif not found["refined"]:
        notes.append("This is the variational stage: an approximation, with biased parameters.")
    else:
        if not found["converged"]:
            notes.append(f"The fit had not converged after {found['iterations']} iterations.")
        if unidentified:
            notes.append(
                f"The data cannot tell the nugget from zero (n_eff below 5) for: {listed(unidentified)}."
            )
    if not found["rule_passed"]:
        notes.append(
            f"Even the fine spectral rule is off by about {found['rule_error']:.0e} nats per value for this "
            "fit."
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
        "converged": bool(found["converged"] and posterior.solved),
        **{name: found[name] for name in ("iterations", "rule", "rule_error")},
        "nugget_identified": not unidentified,
        "draws": posterior.draws,
        "cut_edges": int(prepared.cells.cut.sum()),
        "islands": prepared.cells.islands,
    }, notes
