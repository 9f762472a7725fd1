"""The `adaptive` codec as the model, the encoder and the decoder see it."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..._compute.structs.arena import HEAP, in_one_arena
from ..._compute.structs.buffers import as_tables
from ..._dsp.cells import new_grid
from ..._errors import CsifbError
from ..._format.geometry import Sides
from ..._format.reader import Reader
from ..interface import Engine, PathChoice
from .bitstream.header import MIN_BITS
from .load import build
from .load.parameters import parse
from .load.tables import Tables, new_tables
from .source.estimate import new_grids


class AdaptiveCodec:
    name: ClassVar[str] = "adaptive"
    min_bits: ClassVar[int] = MIN_BITS

    def __init__(self, reader: Reader, sides: Sides, max_bits: int) -> None:
        self.parameters = parse(reader, sides, max_bits)
        self.summary = self.parameters.summary

    def tables(self, *, encoding: bool) -> Tables:
        return as_tables(new_tables(self.parameters, encoding, HEAP, HEAP))

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        """The allocation is the average that reverse water-filling expects. Each payload has its own."""
        model, tables = self.parameters, self.tables(encoding=False)
        x, y, delay = (axis.attenuations[0].mean(axis=0) / 4 for axis in tables.axes)
        octaves = np.sort(
            np.tile((x[:, None, None] + y[:, None] + delay).ravel(), model.settings.polarisations)
        )
        bases = tables.basis.synthesis.size + sum(axis.bases.size for axis in tables.axes)
        counts = {
            "model_parameters": 2 * bases + sum(axis.attenuations.size for axis in tables.axes),
            "codebook_parameters": sum(table.size for table in tables.contexts[1:]),
        }
        rows = []
        for bits in lengths:
            water = ((bits + np.cumsum(octaves)) / np.arange(1, len(octaves) + 1)).min()
            allocation = np.round(water - octaves[octaves < water], 2).tolist()
            rows.append({"bits": bits, "components": len(allocation), **counts, "allocation": allocation})
        return {
            "delay_vectors": model.num_delays,
            "classes": [len(axis.bases) for axis in tables.axes],
            "polarisations": model.settings.polarisations,
            "noise_share": round(model.noise_share, 4),
            "lengths": rows,
        }

    def encoder(self, path: PathChoice) -> Engine:
        sides, subband, tables = self.summary.sides, self.summary.subband, self.tables(encoding=True)
        if not subband:
            return self._engine(path, build.new_channel_encoder, tables)
        grids = as_tables(new_grids(new_grid(sides, HEAP), sides, subband, HEAP))
        return self._engine(path, build.new_precoder_encoder, tables, grids)

    def decoder(self, path: PathChoice) -> Engine:
        new_decoder = build.new_precoder_decoder if self.summary.subband else build.new_channel_decoder
        return self._engine(path, new_decoder, self.tables(encoding=False))

    def _engine(self, path: PathChoice, new_kernel: Callable[..., Any], *tables: Any) -> Engine:
        if path == "dense":
            raise CsifbError("the adaptive codec has no dense path: leave out `path`")
        return Engine(lambda: in_one_arena(functools.partial(new_kernel, self.parameters, *tables)), "tuned")
