"""One module per file format, chosen by a file's content and never by its name."""

from pathlib import Path

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import open_input

from ..stored import Stored
from . import foreign, hdf5, matlab, npy, octave_text, table, text

_START_BYTES = 1 << 16


def list_arrays(path: Path) -> list[Stored]:
    """Every numeric array in a file."""
    with open_input(path) as file:
        start = file.read(_START_BYTES)
    if start.startswith(npy.MAGIC):
        return npy.list_npy(path)
    if start.startswith(npy.ZIP_MAGIC):
        foreign.refuse_known_archive(path)
        return npy.list_npz(path)
    if hdf5.recognises(path):
        return hdf5.list_arrays(path, from_matlab=start.startswith(b"MATLAB"))
    if matlab.recognises(start) or matlab.is_level_4(start):
        return matlab.list_arrays(path)
    if octave_text.recognises(start):
        return octave_text.list_arrays(path)
    foreign.refuse_known(start)
    if text.is_text(start):
        return table.list_arrays(path)
    raise CsifbError(
        "its format is unknown. If it is raw I and Q with no header, add --raw int16 or --raw float32. "
        f"Otherwise save the channels as {foreign.FORMATS}"
    )
