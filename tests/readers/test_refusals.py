"""Files that are not what they seem, limits, confinement, and the flags."""

import argparse
import gzip
import io
import json
import subprocess
import sys
import zipfile
import zlib
from dataclasses import fields, replace

import h5py
import inflate64
import pytest

from bmw_engine.errors import BMWError
from bmw_explorer.cli import main
from bmw_explorer.commands.read_options import add_read_options, read_options_from
from bmw_explorer.exports.repeat import read_flags
from bmw_explorer.readers import limits, read_section
from bmw_explorer.readers.formats import archives
from bmw_explorer.section import READ_HELP, ReadOptions
from tests.readers import made
from tests.readers.made import counts, read, saved, tissue


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.h5ad", b"", "is empty"),
        ("a.h5ad", b"cell,x,y,Mbp\na,1,2,3\n", "named .h5ad but is not one"),
        ("a.h5ad", b"<!DOCTYPE html><html>Sign in", "web page"),
        ("a.h5ad", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.h5ad", gzip.compress(b"X\n\x00\x00\x00\x03"), "R data file"),
        ("a.csv", b"\x89PNG\r\n", "picture"),
        ("a.csv", bytes(range(256)), "not plain text"),
        ("a.csv", b'{"type": "FeatureCollection"}', "JSON, not a section"),
        ("a.xlsx", b"PK\x03\x04", "truncated"),
        ("a.zip", b"PK\x03\x04 cut short", "truncated"),
        ("a.csv.gz", gzip.compress(b"cell,x,y,Mbp\n" + b"a,1,2,3\n" * 999)[:-12], "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mislabelled_files(name, content, message, tmp_path, capsys):
    (tmp_path / name).write_bytes(content)
    assert main(["inspect", str(tmp_path / name)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_truncated_missing_and_foreign_files_are_told_apart(tmp_path):
    path = saved(tissue(), tmp_path / "a.h5ad")
    path.write_bytes(path.read_bytes()[:3000])
    with h5py.File(tmp_path / "b.h5ad", "w") as file:
        file["weights"] = [1]
    (tmp_path / "folder").mkdir()
    cases = {
        "a.h5ad": "truncated file",
        "b.h5ad": "not AnnData",
        "c.h5ad": "does not exist",
        "folder": "no matrix",
    }
    for name, message in cases.items():
        with pytest.raises(BMWError, match=message):
            read(tmp_path / name)


def test_limits_on_genes_memory_and_unpacking(tmp_path, monkeypatch):
    path = saved(tissue(), tmp_path / "a.h5ad")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, "a.h5ad")
    cases = [
        (limits, "MAX_GENES", 3, path, "4 genes"),
        (limits, "available_bytes", lambda: 100, path, "GB is free"),
        (archives, "MAX_UNPACKED_BYTES", 100, tmp_path / "a.zip", "unpacks to more"),
    ]
    for module, name, value, given, message in cases:
        with monkeypatch.context() as patch:
            patch.setattr(module, name, value)
            with pytest.raises(BMWError, match=message):
                read(given)


@pytest.mark.filterwarnings("ignore:Writing zarr")
def test_within_keeps_every_route_inside_the_folder(tmp_path):
    inside, outside = tmp_path / "data", made.visium(tmp_path / "private")
    made.visium(inside / "own")
    secret, own = saved(tissue(), outside / "a.h5ad"), saved(tissue(), inside / "own.h5ad")
    (inside / "link.h5ad").symlink_to(secret)
    borrowed = made.visium(inside / "borrowed") / "spatial/tissue_positions.csv"
    borrowed.unlink()
    borrowed.symlink_to(outside / "spatial/tissue_positions.csv")
    with h5py.File(saved(tissue(), inside / "external.h5ad"), "r+") as file:
        del file["X"]
        file["X"] = h5py.ExternalLink(str(secret), "X")
    store = saved(tissue(), inside / "a.zarr")
    (store / "X").rename(outside / "X")
    (store / "X").symlink_to(outside / "X")

    assert len(read_section(inside / "own", within=inside).cells) == 8
    for name in ("link.h5ad", "../private/a.h5ad", "borrowed", "external.h5ad", "a.zarr"):
        assert len(read_section(inside / name).cells) in (8, 60)
        with pytest.raises(BMWError, match=r"outside the data folder|in another file"):
            read_section(inside / name, within=[inside])
    for table in ("spatial/tissue_positions.csv", "absent.csv"):
        with pytest.raises(BMWError, match="outside the data folder"):
            read_section(own, ReadOptions(coordinates_file=outside / table), within=inside)


def test_a_zip_member_stays_in_the_scratch_folder_which_is_then_removed(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../cells.csv", "cell,x,y,Mbp\na,1,2,3\n")
    assert list(read_section(tmp_path / "a.zip", within=tmp_path).cells) == ["a"]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


def test_every_option_has_help_and_a_flag_that_gives_it_back():
    values = {spec.name: True if spec.default is False else "-1,2" for spec in fields(ReadOptions)}
    assert set(values) == set(READ_HELP)
    add_read_options(parser := argparse.ArgumentParser())
    for options in (ReadOptions(), ReadOptions(**values | {"kind": "logged"})):
        assert read_options_from(parser.parse_args(read_flags(options))) == options


def test_values_and_inputs_may_begin_with_a_minus(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved(tissue(bregma=[-0.29, 0.1] * 30), tmp_path / "-1.h5ad")
    assert main(["inspect", "--crop", "-5,-5,2000,2000", "--section", "-0.29", "--json", "-1.h5ad"]) == 0
    assert json.loads(capsys.readouterr().out)["cells"] == 30


def test_a_console_that_lacks_a_sign_gets_a_plain_one(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("cell,x µm,y µm,TGF-β,한\na,1,2,3,4\nb,2,1,4,5\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding="cp932"))
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", "--help"])
    assert main(["inspect", str(tmp_path / "a.csv")]) == 0
    printed = " ".join(console.buffer.getvalue().decode("cp932").split())
    assert all(text in printed for text in ("um, mm or px", "TGF-β, \\ud55c", "y 1 to 2 um"))


def deflate64_zip(path, members):
    """Stored members that are already packed, marked afterwards with their true method, size and checksum."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            deflater = inflate64.Deflater()
            archive.writestr(name, deflater.deflate(content) + deflater.flush())
            about = archive.getinfo(name)
            about.compress_type, about.file_size, about.CRC = 9, len(content), zlib.crc32(content)
    return path


@pytest.mark.filterwarnings("ignore:Writing zarr")
@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_a_deflate64_zip_opens_and_a_damaged_one_is_noticed(name, tmp_path):
    stored = saved(tissue(3000), tmp_path / name)
    files = [file for file in (stored, *stored.rglob("*")) if file.is_file()]
    path = deflate64_zip(
        tmp_path / "a.zip", {f.relative_to(tmp_path).as_posix(): f.read_bytes() for f in files}
    )
    assert made.dense(read(path)).tolist() == counts(3000).tolist()
    content = bytearray(path.read_bytes())
    content[60:70] = bytes(10)
    path.write_bytes(content)
    with pytest.raises(BMWError, match="damaged"):
        read(path)


@pytest.mark.parametrize(
    ("field", "value", "cause"), [("flag_bits", 1, "password"), ("compress_type", 98, "method")]
)
def test_a_zip_that_cannot_be_unpacked_says_why(field, value, cause, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("cells.csv", "cell,x,y,Mbp\na,1,2,3\n")
        setattr(archive.getinfo("cells.csv"), field, value)
    with pytest.raises(BMWError, match=cause):
        read(tmp_path / "a.zip")


def test_repeating_each_guess_as_an_option_changes_nothing(tmp_path):
    adata = tissue(section=["a", "b"] * 30, in_tissue=[1] * 59 + [0], x=range(60), y=range(60))
    adata.var_names, adata.var["gene_ids"], adata.raw = [*made.GENES[:3], "Blank-1"], list("pqrs"), adata
    path = saved(adata, tmp_path / "a.h5ad")
    first = read(path, section="b")
    assert len(first.guesses) == 8
    for found in first.guesses:
        again = read_section(path, replace(first.options, **{found.option: found.value}))
        assert made.dense(again).tolist() == made.dense(first).tolist()


def test_inspect_reports_a_section_too_small_to_fit(tmp_path, capsys):
    path = str(saved(tissue(1), tmp_path / "a.h5ad"))
    assert main(["inspect", path, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["cells"], found["total"], found["gene_names"]) == (1, counts(1).sum(), made.GENES)
    assert main(["inspect", path]) == 0
    assert "--kind counts (or linear" in capsys.readouterr().out


def test_importing_the_readers_leaves_the_slow_libraries_alone():
    code = (
        "import sys, bmw_explorer.readers; print({'anndata', 'scanpy', 'zarr', 'numba'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
