"""The methods text: what was done for one result, in words for a paper. Every sentence is read from it."""

import numpy as np

from bmw_explorer.analysis import clusters
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.link_summaries import judged_links
from bmw_explorer.analysis.modules import modules_of
from bmw_explorer.analysis.references import References
from bmw_explorer.names import counted
from bmw_explorer.presentation import stray_tables
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import REGIONS, with_role

CITATION = (
    "Debangan Dey, Alokesh Manna and Christopher J. Geoga. Bigraphical Matérn–Whittle (BMW) Processes for "
    "Fast Inference of Big Multivariate Spatial Data on General Domains."
)
TRANSFORMS = {
    "none": "values were used as given",
    "log1p": "values were transformed as log(1 + x)",
    "normalize-log1p": "each cell's values were scaled to the median total and transformed as log(1 + x)",
}
EXTENSION = (
    "The process extends the published one with a nugget for each gene and a same-cell coefficient on each "
    "link."
)


def methods_paragraphs(result: Result, references: References | None = None) -> list[str]:
    """On the model, the cell types, the links, and the maps and predictions."""
    paragraphs = [
        [_opening, _model, _neighbourhood, _estimation, _missing, _seed],
        [_clusters, _strays, _given, _background],
        [_links, _modules, lambda result: _references(result, references or References())],
        [_maps, _mapped, _hold_out],
    ]
    texts = (" ".join(filter(None, (sentence(result) for sentence in each))) for each in paragraphs)
    return [text for text in texts if text]


def _opening(result: Result) -> str:
    genes = counted(len(result.modelled_genes), "gene")
    if any("most spatially variable" in note for note in result.notes):
        genes += ", chosen by their spatial variance,"
    simulated = " of a simulated section" if result.info["source"]["simulated"] else ""
    return (
        f"The expression of {genes} in {result.adata.n_obs:,} cells{simulated} was modelled as a bigraphical "
        f"Matérn–Whittle process (Dey, Manna and Geoga) with BMW Explorer {result.info['package_version']}."
    )


def _model(result: Result) -> str:
    if result.model != "counts":
        published = "We used the published model, with one nugget and one coefficient on each link."
        transform = TRANSFORMS[str(result.info["transform"])]
        return f"{transform[0].upper()}{transform[1:]}. {published if result.model == 'paper' else EXTENSION}"
    kinds = np.shape(result.adata.obsm.get("bmw_level_factor", [[1]]))[1]
    return (
        "Each count entered as its negative binomial Pearson residual, given the cell's size"
        f"{', which was measured for each kind of feature' if kinds > 1 else ''}; the degree of freedom "
        f"lost to estimating the size was restored by a random draw. {EXTENSION}"
    )


def _seed(result: Result) -> str:
    return f"The random seed was {result.settings.seed}."


def _clusters(result: Result) -> str:
    if CLUSTERS not in (*result.adjusted_for, result.cell_types, result.info.get("compared_by")):
        return ""
    blind = ", without the held-out values" if result.held_out_genes else ""
    named = ", and the clusters were then named" if result.settings.named_clusters else ""
    resolution = "1"
    # Results from before cell types could be given were all clustered at 1.
    if "cell_types" in result.info:
        resolution = (
            f"√(cells / {clusters.CELLS_AT_RESOLUTION_ONE:,}), from 1 to {clusters.HIGHEST_RESOLUTION:g}"
        )
    return (
        f"Cells were clustered by the Leiden algorithm (scanpy, resolution {resolution}) on their "
        f"{clusters.NEIGHBOURS} nearest neighbours in up to {clusters.COMPONENTS} principal components of "
        f"expression{blind}{named}."
    )


def _strays(result: Result) -> str:
    if not stray_tables.has_strays(result):
        return ""
    obs, doubted = result.adata.obs, stray_tables.is_doubted(result)
    unlabelled = int(obs["bmw_given_type"].isna().sum())
    text = (
        "To allow for errors of segmentation, each cell's counts were modelled as a Poisson-gamma mixture of "
        f"the profile of its own type ({obs['bmw_given_type'].nunique():,} types, from "
        f"{_named([result.cell_types])}) and those of other types, weighted by their presence around it. On "
        f"average {obs['bmw_stray_share'].mean():.1%} of a cell's transcripts were attributed to other "
        f"types, and {counted(doubted.sum(), 'label')} ({doubted.mean():.1%}) replaced by a likelier one"
    )
    if unlabelled:
        text += f"; {counted(unlabelled, 'cell')} without a label got the likeliest"
    text += (
        ". Links were sought given the corrected types, in counts from which the stray part, under one fixed "
        "draw from its posterior, had been subtracted, and whose remaining noise had been rescaled to that "
        "of the cell's own part. Genes could differ in how readily they stray, and each residual was "
        "weighted by the square root of its expected count over that count's standard deviation."
    )
    if "removed_links" in result.info:
        removed = len(result.info["removed_links"])
        text += f" Judged by partial correlations, the correction removed {counted(removed, 'link')}."
    return f"{text} A neighbour that truly induces its whole profile in a cell cannot be told from spill."


def _given(result: Result) -> str:
    names = [
        name for name in result.adjusted_for if not (result.strays_removed and name == result.cell_types)
    ]
    mixed = result.model == "counts"
    amounts = [name for name in names if mixed and name not in result.adata.obs]
    sentences = []
    if amounts:
        sentences.append(
            f"Each spot was taken as a mixture of the types, in the amounts of {_named(amounts)}."
        )
    if annotations := [name for name in names if name not in amounts]:
        sentences.append(
            f"Each gene was {'also ' * result.strays_removed}adjusted for {_named(annotations)}."
        )
    if result.strays_removed:
        return " ".join(sentences)
    if not names:
        return "No annotation was adjusted for, so links may reflect cell types and stray transcripts."
    return " ".join([*sentences, "Stray transcripts were not removed, and may account for some links."])


def _named(names: list[str]) -> str:
    derived = {CLUSTERS: "the clusters", REGIONS: "the drawn regions"}
    return " and ".join(derived.get(name, f"'{name}'") for name in names)


def _background(result: Result) -> str:
    if "background" not in result.info:
        return ""
    background, low = result.info["background"], len(stray_tables.genes_at_background(result))
    return (
        f"The {background['controls']:,} {background['kind']} averaged {background['per_cell']:.2g} counts "
        f"each in a cell. The mean count of {counted(low, 'gene') if low else 'no gene'} lay within their "
        f"range (up to {background['ceiling']:.2g}){'; no gene was excluded for that' if low else ''}."
    )


def _maps(result: Result) -> str:
    if result.model != "counts":
        return "Maps show the posterior mean of each gene's field."
    shown = "the posterior mean of a count's transform"
    if "bmw_level" in result.adata.layers:
        shown = "each gene's level, log(1 + its expected count at a typical cell's depth)"
    return (
        "Expected counts came from a negative binomial regression on predictions from the gene's nearby "
        f"values and from the other genes. Maps show {shown}"
        f"{', stray transcripts included' if result.strays_removed else ''}."
    )


def _mapped(result: Result) -> str:
    if result.mapped_genes.empty:
        return ""
    return (
        f"Maps of {counted(len(result.mapped_genes), 'further gene')} came from a regression on the modelled "
        "ones and a one-gene spatial process, and changed nothing in the fit."
    )


def _neighbourhood(result: Result) -> str:
    settings = result.settings
    text = f"Each cell was joined to its {settings.neighbours} nearest neighbours"
    if result.z is not None:
        text += " in three dimensions"
    if settings.longest_edge is not None:
        text += f" within {settings.longest_edge:g} {result.info['source']['units'] or 'units'}"
    else:
        text += " (within five times the median distance to the farthest of them)"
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
    text = "Parameters were estimated by maximising a penalised likelihood"
    if result.info["stage"] == "vi":
        text = "Parameters were estimated by variational inference, an approximation"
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
        return (
            "For the verdicts alone, probabilities were estimated from the links' values by empirical Bayes."
        )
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
        "value at least 0.05 in size and 3 standard errors from zero, and otherwise tentative "
        f"({counts.get('tentative', 0):,}) if its probability was at least 0.5."
    )
    if "foreign_share" in result.links and result.links["foreign_share"].notna().any():
        text += (
            " A positive link that came mostly from cell types that barely express either gene, and was weak "
            "in the other cells, was instead "
            f"called a likely artefact ({counts.get('likely artefact', 0):,})."
        )
    return text


def _groups(result: Result) -> str:
    if "compared_by" not in result.info:
        return ""
    depth = ", at their average depth," if "bmw_expected" in result.adata.layers else ""
    name = result.info["compared_by"]
    groups = _named([name]) if name in (CLUSTERS, REGIONS) else f"the groups of '{name}'"
    return (
        f"Links were compared between {groups}{depth} by Welch's "
        "test on Fisher's scale, at a 5% false discovery rate (Benjamini and Hochberg). The test describes "
        "this section, whose cells are no biological replicates."
    )


def _modules(result: Result) -> str:
    if not (count := modules_of(result).count):
        return ""
    text = (
        f"Average linkage of the genes' correlations along probable positive links gave "
        f"{counted(count, 'module')}."
    )
    if missing := len(result.info.get("missing_types", ())):
        text += (
            f" In {missing:,}, the genes were high together in at most 5% of the cells and in no labelled "
            "type, which may mark a type that the labels lack."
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
    named = " and ".join(filter(None, [", ".join(genes[:-1]), genes[-1]]))
    if len(genes) > 8:
        named = f"{len(genes):,} genes"
    design = f"the values of {named} in {cells:,} cells were withheld from the fit and then predicted"
    if result.settings.in_turn:
        design = f"{cells:,} cells were withheld from the fit, and {named} predicted there in turn"
    if result.model == "counts":
        design += ", by the process together with an added ridge regression on the other genes' log counts"
    transform = TRANSFORMS[str(result.info["transform"])]
    caveat = f" For scoring, {transform}." if result.model == "counts" else ""
    if set(result.adjusted_for) - {CLUSTERS}:
        caveat += (
            " All methods got the same annotations; if the withheld values helped to make those, the test is "
            "not blind."
        )
    return (
        f"To test prediction, {design}. A one-gene spatial fit, ridge regression on the other genes and a "
        f"spatial factor model of rank at most {result.settings.factor_rank} were given the same training "
        "data, and 90% intervals for the reduction in mean squared error came from resampling spatial blocks."
    ) + caveat


def _missing(result: Result) -> str:
    count = int(np.isnan(result.adata.X[:, : len(result.modelled_genes)]).sum())
    return f"The {count:,} missing values were predicted, and not fitted." if count else ""
