"""A methods paragraph that says what was done for one result, and credits the method."""

import numpy as np

from bmw_explorer.analysis.link_summaries import judged_links
from bmw_explorer.analysis.modules import modules_of
from bmw_explorer.analysis.references import References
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


def methods_paragraph(result: Result, references: References | None = None) -> str:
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
        _modules(result),
        _references(result, references or References()),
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
    sentences = [f"The {len(result.edges):,} candidate links between genes were {origin}."]
    if not result.links_from_edges:
        sentences.append(
            "Each link was measured as the partial coherence of its two genes given all others, within a "
            "cell and across neighbouring cells, with 90% intervals from a jackknife over spatial blocks."
        )
    return " ".join(filter(None, [*sentences, _probabilities(result), _verdicts(result), _groups(result)]))


def _probabilities(result: Result) -> str:
    if "sampler" not in result.info:
        return "For the verdicts alone, probabilities were estimated from those by empirical Bayes."
    sampler, given = result.info["sampler"], result.settings.edge_prior
    measured, text = sampler.get("links") == "measured", ""
    if measured:
        text = (
            "A link's probability came from its value and standard error under a spike-and-slab prior, with "
            f"a prior probability of {sampler['link_prior']:.2g}{'' if given else ' by empirical Bayes'}. "
        )
    if sampler["sweeps"]:
        text += (
            f"Inclusion probabilities{' of the directed edges' if measured else ''} came from two "
            f"independent runs of a spike-and-slab sampler ({sampler['sweeps']:,} sweeps, prior probability "
            f"{sampler['edge_prior']:.2g}{'' if given else ' by empirical Bayes'}, slab standard deviation "
            f"{result.settings.slab_sd:g})."
        )
    if sampler.get("evidence", 1) != 1:
        text += f" The likelihood was raised to the power {sampler['evidence']:g}, which calibrates them."
    if sampler.get("refitted"):
        text += " Ranges and variances were first fitted again on the probable links."
    if sampler["approximation"]:
        text += f" They are approximate: {str(sampler['approximation']).rstrip('.')}."
    return text.strip()


def _verdicts(result: Result) -> str:
    counts = judged_links(result)["verdict"].value_counts()
    text = (
        f"A link was called firm ({counts.get('firm', 0):,}) if its probability was at least 0.95 and its "
        "value at least 0.05 in size and three standard errors from zero, and otherwise tentative "
        f"({counts.get('tentative', 0):,}) if its probability was at least 0.5."
    )
    if "foreign_share" in result.links and result.links["foreign_share"].notna().any():
        text += (
            " A positive link that came mostly from cell types that barely express either gene was instead "
            f"called a likely artefact ({counts.get('likely artefact', 0):,})."
        )
    return text


def _groups(result: Result) -> str:
    if "compared_by" not in result.info:
        return ""
    depth = ", at their average depth," if "bmw_expected" in result.adata.layers else ""
    return (
        f"Links were compared between the groups of '{result.info['compared_by']}'{depth} by Welch's test on "
        "Fisher's scale, at a 5% false discovery rate (Benjamini and Hochberg)."
    )


def _modules(result: Result) -> str:
    if not modules_of(result).count:
        return ""
    text = "Modules were found by average linkage of the genes' correlations along probable positive links."
    if missing := len(result.info.get("missing_types", ())):
        text += (
            f" Of these, {missing:,} {'was' if missing == 1 else 'were'} high in at most 5% of the cells "
            "and in no labelled type, and may mark a type that the labels lack."
        )
    return text


def _references(result: Result, references: References) -> str:
    sentences = []
    if references.gene_sets is not None:
        sentences.append(
            f"Each module was tested against each gene set of {references.gene_sets.file} that holds at "
            "least two modelled genes, by a one-sided hypergeometric test with the "
            f"{len(result.modelled_genes):,} modelled genes as the background, at a 5% false discovery rate "
            "(Benjamini and Hochberg)."
        )
    if references.known_pairs is not None:
        sentences.append(
            f"A link was called known if {references.known_pairs.file} lists its pair, in either order."
        )
    return " ".join([*sentences, "Gene names were matched regardless of letter case."] if sentences else [])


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
