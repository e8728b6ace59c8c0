"""A methods paragraph that says what was done for one result, and credits the method."""

import numpy as np

from bmw_explorer.names import counted
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import with_role

CITATION = (
    "Debangan Dey, Alokesh Manna and Christopher J. Geoga. Bigraphical Matérn–Whittle (BMW) Processes for "
    "Fast Inference of Big Multivariate Spatial Data on General Domains."
)
TRANSFORMS = {
    "none": "Values were used as given.",
    "log1p": "Values were transformed as log(1 + x).",
    "normalize-log1p": "Counts were normalised for each cell's total and transformed as log(1 + x).",
}
MODELS = {
    "counts": "We used the program's counts model. Each count was compared with its expectation given the "
    "cell's size, and the negative binomial Pearson residuals were modelled, with the direction lost to "
    "estimating the size replaced by a seeded draw. The process extends the published one with a nugget for "
    "each gene and a same-cell coefficient on each link. Expected counts and their intervals came from a "
    "negative binomial regression on its predictions.",
    "paper": "We used the published model, with one nugget and one coefficient on each link.",
    "tissue": "We used the program's tissue model, which extends the published one with a nugget for each "
    "gene and a same-cell coefficient on each link.",
}


def methods_paragraph(result: Result) -> str:
    cells, genes = result.adata.n_obs, len(result.modelled_genes)
    kind = "a simulated section" if result.info["source"]["simulated"] else "the section"
    sentences = [
        f"The expression of {genes:,} genes in {cells:,} cells of {kind} was modelled as a bigraphical "
        f"Matérn–Whittle process (Dey, Manna and Geoga) with BMW Explorer {result.info['package_version']}.",
        _transform(result),
        _neighbourhood(result),
        MODELS[result.model],
        _adjustment(result),
        _mapped(result),
        _estimation(result),
        _links(result),
        _hold_out(result),
        _missing(result),
        f"The random seed was {result.settings.seed}.",
    ]
    return " ".join(filter(None, sentences))


def _transform(result: Result) -> str:
    text = TRANSFORMS[str(result.info["transform"])]
    if result.model == "counts" and result.info["transform"] != "none":
        return f"For maps and scores, {text[0].lower()}{text[1:]}"
    return text


def _adjustment(result: Result) -> str:
    if not result.adjusted_for:
        return "No annotation was adjusted for, so links may reflect cell types."
    return f"The effects of {_quoted(result.adjusted_for)} on each gene were taken out first."


def _mapped(result: Result) -> str:
    if result.mapped_genes.empty:
        return ""
    return (
        f"Maps of {counted(len(result.mapped_genes), 'further gene')} came from a regression on the modelled "
        "ones and a one-gene spatial process, and changed nothing in the fit."
    )


def _quoted(names: list[str]) -> str:
    return " and ".join(f"'{name}'" for name in names)


def _neighbourhood(result: Result) -> str:
    settings = result.settings
    text = f"Each cell was joined to its {settings.neighbours} nearest neighbours"
    if result.z is not None:
        text += " in three dimensions"
    if settings.longest_edge is not None:
        text += f" within {settings.longest_edge:g} {result.info['source']['units'] or 'units'}"
    barriers = ["a drawn barrier"] if with_role(result.shapes, "barrier") else []
    if settings.barrier_column:
        barriers.append(f"a border of the annotation '{settings.barrier_column}'")
    if barriers:
        cut = result.info["diagnostics"]["cut_edges"]
        text += f", and the {cut:,} joins that crossed {' or '.join(barriers)} were cut"
    return text + (
        ". Only cells inside a drawn region were used." if with_role(result.shapes, "region") else "."
    )


def _estimation(result: Result) -> str:
    text = "Parameters were estimated by variational inference"
    text += (
        ", an approximation" if result.info["stage"] == "vi" else " and refined on the penalised likelihood"
    )
    return text + ("." if result.info["diagnostics"]["converged"] else "; the optimiser did not converge.")


def _links(result: Result) -> str:
    settings = result.settings
    if result.edges.empty:
        return "The genes were modelled as independent."
    origin = "proposed by a partial-correlation screen" if settings.edges is None else "supplied beforehand"
    text = f"The {len(result.edges):,} candidate links between genes were {origin}."
    if "sampler" in result.info:
        sampler = result.info["sampler"]
        text += (
            " Their inclusion probabilities came from two independent runs of a spike-and-slab sampler "
            f"({sampler['sweeps']:,} sweeps, prior probability {sampler['edge_prior']:.2g}"
            f"{'' if settings.edge_prior else ' by empirical Bayes'}, slab standard "
            f"deviation {settings.slab_sd:g})."
        )
        if sampler.get("evidence", 1) != 1:
            text += f" The likelihood was raised to the power {sampler['evidence']:g}, which calibrates them."
        if sampler.get("refitted"):
            text += " Ranges and variances were first fitted again on the probable links."
        if sampler["approximation"]:
            text += f" They are approximate: {str(sampler['approximation']).rstrip('.')}."
    if not result.links_from_edges:
        text += (
            " Each link was measured as the partial coherence of its two genes given all others, within a "
            "cell and across neighbouring cells, with 90% intervals from a jackknife over spatial blocks."
        )
    if "compared_by" in result.info:
        groups = result.info["compared_by"]
        text += f" Links were compared between the groups of '{groups}' at a 5% false discovery rate."
    return text + " Modules are sets of linked genes that rise together."


def _hold_out(result: Result) -> str:
    genes = result.held_out_genes
    if not genes:
        return ""
    cells = int(np.asarray(result.adata.layers["bmw_held_out"]).any(axis=1).sum())
    named = ", ".join(genes) if len(genes) <= 8 else f"{len(genes):,} genes"
    design = f"the values of {named} in {cells:,} cells were withheld from the fit and then predicted"
    if result.settings.in_turn:
        design = f"{cells:,} cells were withheld from the fit, and {named} predicted there in turn"
    caveat = ""
    if result.model == "counts":
        design += ", by the process together with a ridge regression on the other genes' log counts"
    if result.adjusted_for:
        caveat = (
            " All got the same annotations; if the withheld values helped to make those, it is not blind."
        )
    return (
        f"To test prediction, {design}. A one-gene spatial fit, ridge regression on the other genes and a "
        f"spatial factor model of rank at most {result.settings.factor_rank} were given the same training "
        "data, and 90% intervals for the reduction in mean squared error came from resampling spatial blocks."
    ) + caveat


def _missing(result: Result) -> str:
    count = int(np.isnan(result.adata.X[:, : len(result.modelled_genes)]).sum())
    return f"The {count:,} missing values were predicted, and not fitted." if count else ""
