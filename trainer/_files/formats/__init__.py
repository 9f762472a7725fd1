"""One module per file format, chosen by a file's content and never by its name."""

from pathlib import Path

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import open_input

from ..stored import Stored
from . import foreign, matlab, npy, octave_text, table, text

_START_BYTES = 1 << 16
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """The signature follows a user block of no bytes, or of a power of two from 512."""
    with path.open("rb") as file:
        for offset in (0, *(1 << power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(offset)
            if file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
                return True
    return False


def list_arrays(path: Path) -> list[Stored]:
    """Every numeric array in a file."""
    with open_input(path) as file:
        start = file.read(_START_BYTES)
    if start.startswith(npy.MAGIC):
        return npy.list_npy(path)
    if start.startswith(npy.ZIP_MAGIC):
        foreign.refuse_known_archive(path)
        return npy.list_npz(path)
    if is_hdf5(path):
        from . import hdf5  # only such a file pays for importing h5py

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
