"""The `pca` codec as the model, the encoder and the decoder see it.

Where C takes the loader's tables as they come, this adds three refinements: the dense path for a model that
rounding would harm, `folding` for an encoder, and `ordering` for a decoder.
"""

from typing import Any, ClassVar

import numpy as np

from ..._compute.structs.arena import HEAP
from ..._compute.structs.buffers import as_tables
from ..._dsp.cells import new_grid
from ..._errors import CsifbError
from ..._format.geometry import Sides
from ..._format.reader import Reader
from ..interface import Engine, PathChoice
from .load import build
from .load.folding import fold_triangle
from .load.ordering import order_rows
from .load.parameters import parse
from .load.unpacking import Unpacked, new_allocation, unpack_model
from .offload import codebook_parameters, model_parameters

_TUNED_GROWTH = (
    32.0  # of rounding errors. Beyond it the dense path is chosen, which is slower and more accurate
)


class PcaCodec:
    name: ClassVar[str] = "pca"
    min_bits: ClassVar[int] = 1

    def __init__(self, reader: Reader, sides: Sides, max_bits: int) -> None:
        self.parameters = parse(reader, sides, max_bits)
        self.summary = self.parameters.summary

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        model, rows = self.parameters, []
        (size, count, kept, *_), deeper = model.spectra, new_allocation(model, HEAP)[0].deeper
        for bits in lengths:
            depths = (deeper[bits] > np.arange(deeper[bits, 0])[:, None]).sum(axis=1)
            rows.append(
                {
                    "bits": bits,
                    "components": len(depths),
                    "model_parameters": model_parameters(size, len(depths), kept),
                    "codebook_parameters": codebook_parameters(depths, shared=bool(model.is_shared)),
                    "allocation": depths.tolist(),
                }
            )
        return {
            "components": count,
            "eta": round(size / kept, 2),
            "codebook": "shared" if model.is_shared else "per-component",
            "noise_share": round(1 - model.signal_gain**-2, 4),
            "lengths": rows,
        }

    def encoder(self, path: PathChoice) -> Engine:
        model, (unpacked, path) = self.parameters, self._unpack(path)
        projection: Any
        if path == "dense":
            projection, found = build.dense_projection(model, unpacked, HEAP, HEAP), 1.0
        else:
            factors, found = fold_triangle(model, unpacked)
            index_type = np.uint32 if build.has_wide_columns(model) else np.uint16
            projection = build.tuned_projection(model, factors, index_type, HEAP, HEAP)
        rest = build.encoder_tables(model, unpacked, HEAP, HEAP), new_grid(self.summary.sides, HEAP)
        tables = as_tables((unpacked.common, projection, found, *rest))
        return Engine(lambda: build.new_encoder(model, *tables, HEAP), path)

    def decoder(self, path: PathChoice) -> Engine:
        model, (unpacked, path) = self.parameters, self._unpack(path)
        synthesis: Any
        if path == "dense":
            synthesis = build.dense_synthesis(model, unpacked, HEAP, HEAP)
        else:
            order = order_rows(unpacked.factors.bins, unpacked.factors.components).astype(np.uint32)
            synthesis = build.tuned_synthesis(model, unpacked.factors, order, unpacked.mean, HEAP, HEAP)
        tables = as_tables((unpacked.common, synthesis))
        return Engine(lambda: build.new_decoder(model, *tables, HEAP), path)

    def _unpack(self, path: PathChoice) -> tuple[Unpacked, PathChoice]:
        model = self.parameters
        unpacked, fits = unpack_model(model, HEAP, HEAP), build.dense_fits(model)
        if path == "dense" and not fits:
            raise CsifbError("this model's dense basis would take more than 2 GiB: use path='tuned'")
        if path == "auto":
            is_tuned = build.prefers_tuned(model) and (unpacked.growth <= _TUNED_GROWTH or not fits)
            path = "tuned" if is_tuned else "dense"
        return unpacked, path
