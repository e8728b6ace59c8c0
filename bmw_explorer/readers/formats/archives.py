"""Unpacking zip and gzip files into a scratch folder, within limits."""

import re
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers.limits import MAX_UNPACKED_BYTES
from bmw_explorer.readers.reading import Reading, failing, open_bytes

# Windows packs large folders with Deflate64, which Python's zipfile cannot unpack.
_DEFLATE64 = 9
_BUILT_IN = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_BLOCK = 1 << 24
# Deflate64 can grow some 20,000 times, so it is fed in small pieces.
_PACKED_BLOCK = 1 << 13


def zip_members(path: Path) -> list[str]:
    """The files in a zip, without those that macOS adds."""
    with failing(path.name), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    for member in members:
        if member.flag_bits & 1:
            raise BMWError(f"{path.name} is protected by a password. Unpack it and give what it holds.")
        if member.compress_type not in (*_BUILT_IN, _DEFLATE64):
            raise BMWError(
                f"{path.name} is packed by a method (number {member.compress_type}) that cannot be read "
                "here. Unpack it and give what it holds."
            )
    return [m.filename for m in members if not re.search(r"(^|/)(__MACOSX/|\._|\.DS_Store)", m.filename)]


def is_readable_in_place(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return all(member.compress_type in _BUILT_IN for member in archive.infolist())


def unzip(path: Path, members: list[str], reading: Reading) -> Path:
    """A scratch folder, named like the archive, with these members in it."""
    folder = reading.scratch_folder() / path.stem
    folder.mkdir()
    with failing(path.name), zipfile.ZipFile(path) as archive:
        size = sum(archive.getinfo(member).file_size for member in members)
        _check_room(size, folder, path.name, MAX_UNPACKED_BYTES)
        for member in members:
            target, about = place_of(member, folder), archive.getinfo(member)
            if about.compress_type == _DEFLATE64:
                _write(_inflated(path, about), target, path.name)
                continue
            with archive.open(member) as packed:
                _write(iter(partial(packed.read, _BLOCK), b""), target, path.name)
    return folder


def place_of(member: str, folder: Path) -> Path:
    """Some Windows tools write backslashes. Dropping the odd parts keeps every file inside the folder."""
    parts = [part.replace(":", "_") for part in re.split(r"[/\\]", member) if part not in ("", ".", "..")]
    return folder.joinpath(*parts)


def gunzip(path: Path, reading: Reading) -> Path:
    with open_bytes(path) as packed:
        return _write(
            iter(partial(packed.read, _BLOCK), b""), reading.scratch_folder() / path.stem, path.name
        )


def _inflated(path: Path, member: zipfile.ZipInfo) -> Iterator[bytes]:
    from inflate64 import Inflater

    inflater, checksum, size, left = Inflater(), 0, 0, member.compress_size
    with path.open("rb") as file:
        # The data follow a header of 30 bytes, which ends with the lengths of a name and of an extra field.
        file.seek(member.header_offset + 26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        while packed := file.read(min(left, _PACKED_BLOCK)):
            block = inflater.inflate(packed)
            left, size, checksum = left - len(packed), size + len(block), zlib.crc32(block, checksum)
            if size > member.file_size:
                break
            yield block
    if (size, checksum) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile(f"{member.filename} does not match its checksum")


def _write(blocks: Iterable[bytes], target: Path, label: str) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("wb") as unpacked:
        for block in blocks:
            _check_room(len(block), target.parent, label, MAX_UNPACKED_BYTES - unpacked.tell())
            unpacked.write(block)
    return target


def _check_room(size: int, folder: Path, label: str, limit: int) -> None:
    if size > min(limit, shutil.disk_usage(folder).free):
        raise BMWError(
            f"{label} unpacks to more than the temporary folder's free space or the limit of "
            f"{MAX_UNPACKED_BYTES // 1024**3} GB. Unpack it yourself and give what it holds."
        )
