"""Files that are not read, each with its own cause and remedy."""

import re
import zipfile
from pathlib import Path

from csifb_kernel import CsifbError

from .text import decode

FORMATS = "NumPy (.npy, .npz), MATLAB, HDF5, Octave text or CSV"
_AS_NUMPY = "load it in Python and save the channels with np.save"
_PYTORCH = (
    "this is a PyTorch file, whose loading can run code: if you trust it, save the tensor with "
    "np.save('h.npy', torch.load(path).numpy(force=True))"
)
_SPREADSHEET = "this is a spreadsheet: save the sheet as CSV"

_SIGNATURES = {
    rb"\Z": f"it is empty: save the channels as {FORMATS}",
    rb"CSIFB": "this is a model or feedback file, not channels: check the order of the arguments",
    rb"MATLAB \d": "this MATLAB file is damaged or cut short: copy it again, in binary mode",
    rb"\x80\x02\x8a\x0al\xfc\x9cF": _PYTORCH,
    rb"\x80(?:[\x02\x03][c}\](]|[\x04\x05]\x95)": (
        f"this is a Python pickle, whose loading can run code: if you trust it, {_AS_NUMPY}"
    ),
    rb"\x1f\x8b\x08": "this is a gzip archive: unpack it first",
    rb"BZh\d1AY|\xfd7zXZ\x00|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar": (
        "this is a compressed file or an archive: unpack it first"
    ),
    rb"Octave-1-[LB]": "this is Octave's own binary format: load it there and save it with -v7",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"PAR1|ARROW1": f"this is a Parquet or Arrow table: {_AS_NUMPY}",
    rb'.{4}\x00{4}\{"': f"this is a safetensors file: {_AS_NUMPY}",
    rb"CDF[\x01\x02\x05]": f"this is a classic NetCDF file: convert it to NetCDF-4, or {_AS_NUMPY}",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\x0a\x0d\x0d\x0a": (
        "this is a packet capture: extract the channels with the capture tool's parser, and save them "
        "as .npy or .mat"
    ),
    rb"..\xbb.{4}..\x00\x00[\x01-\x03]{2}": (
        "this looks like a log of the Intel 5300 CSI tool: read it with read_bf_file and save the result "
        "as .mat"
    ),
}
_TEXT_SIGNATURES = {
    r"version https://git-lfs": (
        "this is a Git LFS pointer, not the data: run `git lfs pull` or download the file itself"
    ),
    r"\S*annex/objects/": "this is a git-annex pointer, not the data: run `git annex get` on it",
    r"(?i:<!doctype html|<html|<\?xml)": (
        "this is a web page or XML, as a failed download leaves: download the file itself"
    ),
    r'\{\s*"|\[\s*[\[{"]': f"this is JSON: {_AS_NUMPY}. For a SigMF recording, read its data file with --raw",
}


def refuse_known(start: bytes) -> None:
    for signature, message in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise CsifbError(message)
    for opening, message in _TEXT_SIGNATURES.items():
        if re.match(opening, decode(start).lstrip()):
            raise CsifbError(message)


def refuse_known_archive(path: Path) -> None:
    """A zip file is an .npz only if it holds arrays."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if not names or any(name.endswith(".npy") for name in names):
        return
    if any(name.endswith("data.pkl") for name in names):
        raise CsifbError(_PYTORCH)
    if {"xl/workbook.xml", "content.xml"} & set(names):
        raise CsifbError(_SPREADSHEET)
    raise CsifbError(f"this is a zip archive with {names[0]} and no .npy in it: unpack it first")
