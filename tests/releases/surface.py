"""All that an outside program can rely on, found by using the product as such a program would.

It runs under any release. In an empty folder, `python surface.py > COMMIT.json` records that release.
"""

import contextlib
import inspect
import io
import json
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import bmw_engine
import bmw_explorer
from bmw_explorer.cli import main

BAND = {"type": "Polygon", "coordinates": [[[40, -1], [60, -1], [60, 101], [40, 101], [40, -1]]]}
FIT = "fit in.h5ad --section s0 --out fit.h5ad --shapes band.geojson --hold-out g0 --genes g0,g1,g2,g3"
LATER = {"--adjust-for": "side", "--compare-by": "side", "--map-genes": "g4"}
# What the engine reads of a model, which no manual has ever named.
INTERNAL = {"anchor", "candidates", "coefficients", "evidence", "freedom", "observe", "second_chance"}
# Hidden files, and the figures that depend on which links are found.
OCCASIONAL = re.compile(r"^\.|g\d_g\d|across_cells")


def surface():
    """Lists of names, by what they belong to. It writes in the current folder."""
    found = dict(_python())
    for command in ("", "fit", "inspect", "export", "batch"):
        found[f"flags of {command or 'serve'}"] = sorted(
            set(re.findall(r"(?m)^  (--[\w-]+)", _said(f"{command} -h")))
        )
    _write_inputs()
    found["inspect --json"] = list(json.loads(_said("inspect in.h5ad --section s0 --json")))
    later = " ".join(f"{flag} {value}" for flag, value in LATER.items() if flag in found["flags of fit"])
    _said(f"{FIT} --sweeps 20 {later}")
    found |= _slots(ad.read_h5ad("fit.h5ad"))
    _said("export fit.h5ad --out export --format svg --dpi 50 --genes g0")
    groups = "--groups groups.csv" * ("--groups" in found["flags of batch"])
    _said(f"batch in.h5ad --out batch --section-column section --workers 1 --genes 4 --sweeps 20 {groups}")
    for folder in ("export", "batch"):
        files = [path for path in sorted(Path(folder).rglob("*.*")) if not OCCASIONAL.search(path.name)]
        found[folder] = [path.as_posix() for path in files]
        found |= {path.as_posix(): list(pd.read_csv(path)) for path in files if path.suffix == ".csv"}
    return found


def _python():
    for package in (bmw_explorer, bmw_engine):
        yield package.__name__, getattr(package, "__all__", [])
        for name in getattr(package, "__all__", []):
            thing = getattr(package, name)
            members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - {
                *dir(Exception),
                *INTERNAL,
            }
            members = sorted(member for member in members if not member.startswith("_"))
            if inspect.isclass(thing):
                yield f"{package.__name__}.{name}", members
            routines = {f"{name}.{member}": getattr(thing, member, None) for member in members}
            for label, routine in {name: thing, **routines}.items():
                if callable(routine):
                    with contextlib.suppress(ValueError):
                        yield f"{package.__name__}.{label}()", list(_arguments(routine))


def _arguments(routine):
    """Each with its place, unless it is a keyword alone, and with its default if that is a plain value."""
    for place, argument in enumerate(inspect.signature(routine).parameters.values()):
        plain = isinstance(argument.default, str | int | float | None)
        start = "" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else f"{place}:"
        yield f"{start}{argument.name}" + (f"={argument.default!r}" if plain else "")


def _said(words):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        assert main(words.split()) == 0
    return output.getvalue()


def _write_inputs():
    """Six sections of 150 cells. The genes g0, g2 and g4 share one pattern, and g1, g3 and g5 another."""
    random = np.random.default_rng(0)
    xy = 100 * random.random((900, 2))
    patterns = np.sin(xy / [9, 13]) + 0.4 * random.standard_normal(xy.shape)
    counts = random.poisson(np.exp(2 + patterns[:, np.arange(6) % 2])).astype(np.float32)
    labels = {"side": np.where(xy[:, 1] < 50, "low", "high"), "section": [f"s{n % 6}" for n in range(900)]}
    obs = pd.DataFrame(labels, [f"c{n}" for n in range(900)]).astype("category")
    adata = ad.AnnData(counts, obs, pd.DataFrame(index=[f"g{n}" for n in range(6)]), obsm={"spatial": xy})
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad("in.h5ad")
    Path("band.geojson").write_text(json.dumps(BAND))
    Path("groups.csv").write_text("section,group\n" + "".join(f"s{n},{'ab'[n % 2]}\n" for n in range(6)))


def _slots(result):
    slots = {
        slot: list(getattr(result, slot)) for slot in ("obs", "var", "obsm", "varm", "obsp", "varp", "layers")
    }
    about = result.uns["bmw"]
    parts = {
        f"uns {name}": list(part) for name, part in about.items() if isinstance(part, dict | pd.DataFrame)
    }
    return {**slots, "uns": list(about), **parts, "settings": list(json.loads(about["settings"]))}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(names)}" for name, names in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
