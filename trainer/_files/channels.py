"""The channels of a file, as something to index."""

from typing import Any

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import printable

from .request import Request, reading
from .values.source import Source


class Channels:
    """Channels at the file's own scale, read when they are indexed.

    The axes are [sample, antenna, subcarrier], [sample, ue_antenna, antenna, subcarrier] or
    [user, report, ue_antenna, antenna, subcarrier]. `np.asarray(channels)` reads them all. `rows`
    holds each one's index in the file. A pickle holds the path, not the data.
    """

    __module__ = "csifb_trainer"

    def __init__(
        self, request: Request, source: Source, rows: np.ndarray, origin: str, doubts: list[str]
    ) -> None:
        self._doubts = doubts
        self._request, self._origin, self._shape_in_file = request, origin, source.shape
        self._source: Source | None = source
        self.rows = rows
        self.shape = (len(rows), *source.shape[1:])
        self.dtype = source.numbers.dtype

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}

    def _open(self) -> Source:
        """A copy opens the file on first use, as an error while unpickling would hang a pool."""
        if self._source is None:
            source, origin = self._request.open(warn=lambda _: None)
            if (source.shape, origin) != (self._shape_in_file, self._origin):
                raise CsifbError("it has changed since it was opened: call read_channels again")
            self._source = source
        return self._source

    def _refuse_a_lone_guess(self) -> None:
        """For training, where one channel is far likelier to be a whole set that was misread."""
        if self.shape[:-2] == (1,) and any("--axes" in doubt for doubt in self._doubts):
            raise CsifbError(
                f"{self._request.path} reads as one channel, on a guess of its axes. If it holds many users "
                "on one subcarrier, add --axes sample,antenna or antenna,sample. Otherwise confirm the guess"
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if first is Ellipsis or first is None or not all(isinstance(part, int | slice) for part in rest):
            return self[:][index]
        wanted = np.asarray(self.rows[first])
        out = np.empty((wanted.size, *self.shape[1:]), self.dtype)
        flat = wanted.ravel()
        runs = np.split(np.arange(len(flat)), np.flatnonzero(np.diff(flat) != 1) + 1) if len(flat) else []
        with reading(self._request.path):
            for run in runs:
                out[run[0] : run[-1] + 1] = self._open()[int(flat[run[0]]) : int(flat[run[-1]]) + 1]
        return out.reshape(*wanted.shape, *self.shape[1:])[(*[slice(None)] * wanted.ndim, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        count = f"{len(self)} {'user' if len(self.shape) == 5 else 'channel'}{'s' * (len(self) != 1)}"
        count += f" with {self.shape[1]} reports" if len(self.shape) == 5 else ""
        sides = " x ".join(map(str, self.shape[1:][-3:]))
        return printable(f"{count} of {sides} from {self._request.path}: {self._origin}")
