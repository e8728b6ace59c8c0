"""A batch from start to end: identify the sections, settle the genes, fit what is new, and sum up."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bmw_engine import BMWError
from bmw_explorer import __version__
from bmw_explorer.atomic import move_into_place
from bmw_explorer.batch import common_genes, tasks
from bmw_explorer.batch.cluster import Cluster, Failure, connect, default_workers, require_dask
from bmw_explorer.batch.design import Design, samples_from_annotation
from bmw_explorer.batch.differences import too_few
from bmw_explorer.batch.earlier import inherit, inherited_genes, prepare_to_refit
from bmw_explorer.batch.folder import SUMMARIES, Batch, is_batch, read_batch
from bmw_explorer.batch.groups import read_design
from bmw_explorer.batch.jobs import Job, list_jobs
from bmw_explorer.batch.manifest import FAILED, FINISHED, PENDING, Entry, Manifest, read_manifest, result_path
from bmw_explorer.batch.staging import claimed
from bmw_explorer.csv_files import write_csv
from bmw_explorer.names import counted, listed
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes


@dataclass(frozen=True, eq=False)
class Request:
    """`groups` and `samples` are by the sections' names in `jobs`. `sample_note` gives the source."""

    jobs: dict[str, Job]
    folder: Path
    shapes: Shapes
    settings: Settings
    groups: dict[str, str] | None
    samples: dict[str, str]
    sample_note: str


def run_batch(
    inputs: Sequence[str | Path],
    out: str | Path,
    options: ReadOptions,
    shapes: Shapes,
    settings: Settings,
    *,
    groups: str | Path | None = None,
    sample_column: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Batch:
    """Fit every section of the inputs into the folder `out`. A section that fails is listed, not raised.

    `groups` is a table that gives each section a group, a sample or both. The annotation `sample_column` can
    give the samples instead.
    """
    require_dask()
    folder = Path(os.path.abspath(os.path.expanduser(out)))
    jobs = list_jobs(inputs, options)
    _check(jobs, folder, groups, settings)
    grouped, samples = (None, {}) if groups is None else read_design(groups, jobs, options.encoding)
    note = ""
    if sample_column is not None or not samples:
        samples, note = samples_from_annotation(jobs, sample_column)
    request = Request(jobs, folder, shapes, settings, grouped, samples, note)
    return run_request(request, workers=workers, scheduler=scheduler, say=say)


def run_request(
    request: Request,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    say: Callable[[str], None],
    on_progress: Callable[[float], None] = lambda share: None,
) -> Batch:
    """The same for sections that are listed already. `on_progress` hears what share of the fits is done."""
    jobs, folder, settings, groups = request.jobs, request.folder, request.settings, request.groups
    if groups is not None and (outside := [name for name in jobs if name not in groups]):
        say(f"In no group, and so left out of the comparison: {listed(outside)}.")
    if groups is not None and (warning := too_few(Design.of(list(jobs), request.samples, groups))):
        say(warning)
    workers = min(workers or default_workers(len(jobs)), len(jobs))
    say(f"Reading {counted(len(jobs), 'section')}.")
    with claimed(folder) as staging:
        manifest = read_manifest(folder) if is_batch(folder) else Manifest()
        inherit(manifest)
        manifest.groups, manifest.samples = groups, request.samples or None
        manifest.sample_note = request.sample_note or None
        wants_x = ReadOptions().for_fit(settings.transform, settings.model).layer is not None
        if wants_x or manifest.inherited is not None:
            jobs = {name: job.of_x() for name, job in jobs.items()}
        with connect(scheduler, workers, say) as cluster:
            run = _Run(folder, jobs, request.shapes, manifest, cluster, say, on_progress)
            run.identify()
            run.fit(replace(settings, genes=run.settle_genes(settings)), staging)
        say(" ".join(filter(None, ["Pooling the sections.", request.sample_note])))
        batch = read_batch(folder)
        for name, table in batch.summaries().items():
            write_csv(table, folder / name)
        if batch.pooling is not None:
            batch.pooling.write(folder, batch.key)
    return batch


def _check(jobs: dict[str, Job], folder: Path, groups: str | Path | None, settings: Settings) -> None:
    if settings.named_clusters is not None:
        raise BMWError(
            "Named clusters are those of one section's cells, so a batch cannot use them. Leave out "
            "--named-clusters, and each section is clustered by itself."
        )
    if groups is not None and Path(groups).resolve() in {folder.resolve() / name for name in SUMMARIES}:
        raise BMWError(f"The batch would replace {groups} with its own table of that name. Rename it.")
    if all(job.problem for job in jobs.values()):
        raise _nothing_fitted({name: job.problem for name, job in jobs.items()})
    originals = {os.path.realpath(job.path) for job in jobs.values()}
    for name in jobs:
        if os.path.realpath(result_path(folder, name)) in originals:
            raise BMWError(
                f"The result for {name} would replace its input. Choose another folder with --out."
            )


def _nothing_fitted(problems: dict[str, str]) -> BMWError:
    name, message = next(iter(problems.items()))
    return BMWError(message if len(problems) == 1 else f"No section could be fitted. For {name}: {message}")


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps([__version__, *parts]).encode()).hexdigest()


@dataclass
class _Run:
    """`digests` has the sections that are still going; the others have failed."""

    folder: Path
    jobs: dict[str, Job]
    shapes: Shapes
    manifest: Manifest
    cluster: Cluster
    say: Callable[[str], None]
    on_progress: Callable[[float], None]
    digests: dict[str, str] = field(default_factory=dict)

    def identify(self) -> None:
        self.manifest.sections = {
            name: Entry(str(job.path), job.options.section) for name, job in self.jobs.items()
        }
        for name, job in self.jobs.items():
            if job.problem:
                self._fail(name, job.problem)
        found = self._gather(
            "Read", tasks.identify, [name for name, job in self.jobs.items() if not job.problem]
        )
        self.digests = {name: digest for name, (digest, _) in found.items()}
        self.manifest.simulated = any(simulated for _, simulated in found.values())
        self._require_some()

    def settle_genes(self, settings: Settings) -> Any:
        """The value of `Settings.genes` that gives every section the same genes."""
        manifest = self.manifest
        request, earlier = _digest(settings.to_json(), shapes_to_geojson(self.shapes)), manifest.gene_choice
        known = earlier["sections"] if earlier.get("request") == request else []
        surveys = self._survey(
            [name for name, digest in self.digests.items() if digest not in known], settings
        )
        genes = set(manifest.genes)
        unchanged = len(surveys) < len(self.digests)
        if unchanged and all(self._suits(survey, genes, earlier["explicit"]) for survey in surveys.values()):
            explicit = earlier["explicit"]
            self._drop_foreign([name for name, found in surveys.items() if not genes <= set(found.usable)])
        else:
            surveys |= self._survey([name for name in self.digests if name not in surveys], settings)
            explicit = self._choose({name: surveys[name] for name in self.digests}, settings)
        manifest.gene_choice = {
            "request": request,
            "explicit": explicit,
            "sections": list(self.digests.values()),
        }
        for note in manifest.notes:
            self.say(note)
        return tuple(manifest.genes) if explicit else settings.genes

    def fit(self, settings: Settings, staging: Path) -> None:
        manifest, shapes = self.manifest, shapes_to_geojson(self.shapes)
        keys = {name: _digest(digest, settings.to_json(), shapes) for name, digest in self.digests.items()}
        todo = [name for name in keys if not self._is_finished(name, keys[name])]
        for name in keys:
            manifest.sections[name].status = PENDING if name in todo else FINISHED
        if len(todo) < len(keys):
            self.say(f"Skipping {counted(len(keys) - len(todo), 'section')} already finished.")
        stored = json.loads(settings.to_json())
        if reason := prepare_to_refit(manifest, self.folder, stored, todo):
            self.say(reason)
        manifest.settings = stored
        manifest.write(self.folder)
        # They describe other results, and must not outlast them if this run is cut short.
        for summary in SUMMARIES:
            (self.folder / summary).unlink(missing_ok=True)
        arguments = {
            name: (self.jobs[name], self.shapes, settings, self.digests[name], result_path(staging, name))
            for name in todo
        }
        if todo:
            self.say(f"Fitting {counted(len(todo), 'section')}.")
        began = time.monotonic()
        for done, (name, outcome) in enumerate(self.cluster.run(tasks.fit, arguments), start=1):
            if isinstance(outcome, Failure):
                self._fail(name, outcome.message, f"[{done}/{len(todo)}] ")
                manifest.write(self.folder)
            else:
                self._keep(name, result_path(staging, name), {"input": keys[name], "file": outcome})
                left = (time.monotonic() - began) / done * (len(todo) - done)
                outlook = f" About {_duration(left)} to go." if left > 0 else ""
                self.say(f"[{done}/{len(todo)}] {name} is fitted.{outlook}")
            self.on_progress(done / len(todo))
        self._require_some()

    def _keep(self, name: str, staged: Path, record: dict[str, str]) -> None:
        # Recorded first, so that a kill at any point leaves no result that the next run would not know.
        self.manifest.fitted[name] = record
        self.manifest.write(self.folder)
        move_into_place(staged, result_path(self.folder, name))
        self.manifest.sections[name].status = FINISHED
        self.manifest.write(self.folder)

    def _survey(self, names: list[str], settings: Settings) -> dict[str, tasks.Survey]:
        surveys = self._gather("Looked at the genes of", tasks.survey, names, self.shapes, settings)
        self._require_some()
        return surveys

    @staticmethod
    def _suits(survey: tasks.Survey, genes: set[str], explicit: bool) -> bool:
        """Whether a new section leaves the earlier choice standing, so that finished ones stay finished."""
        fits = genes <= set(survey.usable) if explicit else genes == set(survey.chosen)
        return fits or not common_genes.shares_half(survey.usable, genes)

    def _choose(self, surveys: dict[str, tasks.Survey], settings: Settings) -> bool:
        """Put the common genes in the manifest. False if each section would take just those by itself."""
        manifest, members = (
            self.manifest,
            common_genes.on_one_panel({n: s.usable for n, s in surveys.items()}),
        )
        self._drop_foreign([name for name in surveys if name not in members])
        chosen = [surveys[name].chosen for name in members]
        panels = [surveys[name].usable for name in members]
        required = [gene for name in members for gene in surveys[name].required]
        kept = inherited_genes(manifest, settings, set(panels[0]).intersection(*panels), set(required))
        if kept and any(set(own) != set(kept) for own in chosen):
            manifest.genes = kept
            manifest.notes = [f"Kept the earlier release's {counted(len(kept), 'gene')}."]
            return True
        if all(set(own) == set(chosen[0]) for own in chosen):
            manifest.genes = list(chosen[0])
            manifest.notes = [f"Every section is fitted with the same {counted(len(chosen[0]), 'gene')}."]
            return False
        genes, count = common_genes.in_all(panels), max(map(len, chosen))
        lacking = sorted(set().union(*panels) - set(genes))
        manifest.notes = []
        if lacking:
            manifest.notes.append(
                f"Left out the genes that are absent or constant in some section: {listed(lacking)}."
            )
        how = "all that the sections share"
        if count < len(genes):
            rankings = self._gather("Ranked the genes of", tasks.rank, members, self.shapes, settings)
            genes = common_genes.best_on_average(genes, rankings.values(), count, required)
            how = "the most spatially variable over the sections, blind to held-out values"
        manifest.genes = list(genes)
        manifest.notes.append(f"Chose one common set of {counted(len(genes), 'gene')}: {how}.")
        return True

    def _drop_foreign(self, names: list[str]) -> None:
        for name in names:
            self._fail(
                name, "Most of the other sections' genes are absent or constant in it. Fit it separately."
            )

    def _gather(self, verb: str, task: Callable[..., Any], names: list[str], *shared: Any) -> dict[str, Any]:
        """The task's value for each section where it succeeds, in the order of `names`."""
        outcomes, said = {}, time.monotonic()
        arguments = {name: (self.jobs[name], *shared) for name in names}
        for done, (name, outcome) in enumerate(self.cluster.run(task, arguments), start=1):
            if isinstance(outcome, Failure):
                self._fail(name, outcome.message)
            else:
                outcomes[name] = outcome
            if time.monotonic() - said > 5:
                self.say(f"{verb} {done} of {len(names)} sections.")
                said = time.monotonic()
        return {name: outcomes[name] for name in names if name in outcomes}

    def _is_finished(self, name: str, key: str) -> bool:
        record, path = self.manifest.fitted.get(name, {}), result_path(self.folder, name)
        return record.get("input") == key and path.is_file() and tasks.file_digest(path) == record["file"]

    def _fail(self, name: str, message: str, progress: str = "") -> None:
        entry = self.manifest.sections[name]
        entry.status, entry.message = FAILED, message
        self.digests.pop(name, None)
        self.say(f"{progress}{name} failed: {message}")

    def _require_some(self) -> None:
        if not self.digests:
            raise _nothing_fitted({name: entry.message for name, entry in self.manifest.sections.items()})


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
