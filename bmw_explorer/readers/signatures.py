"""What a file is, judged by its first bytes."""

from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers.reading import open_bytes

_FROM_R = "an R data file. In R, save it as .h5ad with anndataR or zellkonverter"
_PICTURE = "a picture. Give the file or folder that holds the measurements"
_UNPACK = "an archive that cannot be read in place. Unpack it and give what it holds"
_READABLE = {
    b"\x89HDF\r\n": "hdf5",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"%%MatrixMarket": "matrix market",
}
_UNREADABLE = {
    (b"X\n\x00\x00", b"RDX2\n", b"RDX3\n"): _FROM_R,
    (b"\x89PNG", b"\xff\xd8\xff", b"II*\x00", b"II+\x00", b"MM\x00*", b"MM\x00+"): _PICTURE,
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"): _UNPACK,
    (b"%PDF",): "a PDF document. Give the file or folder that holds the measurements",
    (b"ARROW1\0", b"FEA1"): "a Feather file. Save the table as Parquet or CSV",
    (b"\x93NUMPY", b"\x80\x04\x95", b"\x80\x05\x95"): "a NumPy array or a pickle. Save it as .h5ad or CSV",
    (b"FCS2.0  ", b"FCS3.0  ", b"FCS3.1  "): "a cytometry (FCS) file. Export its events as CSV",
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file. Save its table as CSV",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data. Fetch the real file with `git lfs pull`",
}


def content_of(path: Path) -> str:
    """One of hdf5, zip, workbook, parquet, matrix market, json and text. Any other is refused by name."""
    with open_bytes(path) as file:
        head = file.read(2048)
    for magic, content in _READABLE.items():
        # A table may well begin with the gene PAR1, but holds no zero bytes.
        if head.startswith(magic) and (content != "parquet" or b"\0" in head):
            office = b"[Content_Types].xml" in head or path.suffix.lower() in (".xlsx", ".xlsm", ".ods")
            return "workbook" if content == "zip" and office else content
    for magics, description in _UNREADABLE.items():
        if head.startswith(magics):
            raise BMWError(f"{path.name} is {description}.")
    # MuData, for one, puts a block of its own before the HDF5 data.
    if any(head.startswith(b"\x89HDF\r\n", start) for start in (512, 1024)):
        return "hdf5"
    if head[257:262] == b"ustar":
        raise BMWError(f"{path.name} is {_UNPACK}.")
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n").lower()
    if start.startswith((b"<!doctype", b"<html", b"<?xml")):
        raise BMWError(
            f"{path.name} is a web page or XML, not data. If it was downloaded, download it again."
        )
    return "json" if start[:1] == b"{" or (start[:1] == b"[" and start[1:].lstrip()[:1] in b"{[]") else "text"
