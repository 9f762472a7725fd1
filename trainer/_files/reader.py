"""The one reader of channel files."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import printable, whole_number
from csifb_kernel._format.disk import FilePath, as_path
from csifb_kernel._format.geometry import check_array

from .._channels.gaps import Skipping
from .._channels.meaning import doubts_about_numbers
from .axes.named import parse_words
from .axes.roles import Expected
from .channels import Channels
from .request import Request, reading
from .values.guards import parse_subcarriers
from .values.offset import parse_offset
from .values.parts import parse_parts
from .values.source import usable_rows


def _expectation(shape: Any, array: Any, num_dropped: int) -> Expected:
    if shape is None:
        return Expected(None if array is None else math.prod(check_array(array)), None)
    if np.shape(shape) != (2,):
        raise CsifbError(f"shape must be (antennas, subcarriers), as model.shape is, not {shape!r}")
    num_antennas, num_subcarriers = (whole_number("each side of shape", side, 1) for side in shape)
    return Expected(num_antennas, num_subcarriers + num_dropped)


def read_channels(
    path: FilePath,
    *,
    shape: tuple[int, int] | None = None,
    array: tuple[int, int] | None = None,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    csinet: bool = False,
    skip_bad: Skipping = False,
    raw: str | None = None,
    parts: str | None = None,
    offset: complex | str | None = None,
    drop_subcarriers: str | Iterable[int] | None = None,
) -> Channels:
    """Open a NumPy, MATLAB, Octave, HDF5, CSV or raw file of channels, and check every channel in it.

    Args:
        path: The file. Its content decides the format.
        shape: (antennas, subcarriers), such as `model.shape`, to find the axes by.
        array: The panel (nx, ny), to find the antenna axis by when there is no model yet.
        var: The variable, if several could be the channels. "H_re,H_im" names a pair, and "ue*" a set.
        axes: One word per axis, such as "sample,ue_antenna,antenna,subcarrier". More words split
            flat rows, as in "sample,complex,antenna=32,subcarrier=52".
        csinet: The file has the layout of CsiNet's COST2100 sets.
        skip_bad: Leave out channels that are all zero or not finite, with a warning. A bad report takes
            its user with it, unless this is "reports": it then stays in its sequence, as a gap.
        raw: The file is only I and Q numbers of this type, such as "int16" or "float32".
        parts: What an entry's two numbers are, such as "amplitude,phase" or "db,degrees".
        offset: Subtract this from both parts. "mean" subtracts each channel's own mean.
        drop_subcarriers: Leave these out, counting from 0, such as "0-5,32" or [0, 32].

    >>> train(read_channels("uplink.mat", array=(8, 8)), array=(8, 8))
    """
    dropped = [] if drop_subcarriers is None else parse_subcarriers(drop_subcarriers)
    expected = _expectation(shape, array, len(dropped))
    words = [axes] if axes is None or isinstance(axes, str) or not isinstance(axes, Sequence) else axes
    if not isinstance(var, str | None) or not (axes is None or all(isinstance(word, str) for word in words)):
        raise CsifbError(
            "var and axes take names, such as var='H_re,H_im' and axes='sample,antenna,subcarrier'"
        )
    for name, value in {"axes": axes, "raw": raw, "parts": parts, "offset": offset}.items():
        if csinet and value is not None:
            raise CsifbError(f"the CsiNet layout fixes the axes and the values: leave out --{name}")
    if raw is not None and var is not None:
        raise CsifbError("raw data has no variables: leave out --var")
    meaning = None if parts is None else parse_parts(parts), None if offset is None else parse_offset(offset)
    file = as_path(path).absolute()  # later reads must not depend on the working directory
    doubts: list[str] = []
    with reading(file):
        named = None if axes is None else parse_words(axes)
        request = Request(file, expected, var, named, csinet, raw, *meaning, dropped)
        source, origin = request.open(doubts.append)
        channels = Channels(request, source, usable_rows(source, skip_bad, doubts.append), origin, doubts)
    for doubt in (*doubts, *doubts_about_numbers(channels)):
        warnings.warn(printable(doubt), stacklevel=2)
    return channels
