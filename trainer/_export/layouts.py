"""The layouts of state that models can have. A kernel is compiled for each."""

import zlib
from typing import Any

import numpy as np
from numba import types

from csifb_kernel import Model
from csifb_kernel._api.endpoint import Endpoint
from csifb_kernel._codecs.interface import PathChoice
from csifb_kernel._compute.structs.packing import Packed
from csifb_kernel._format.container import MODEL, integers, reals, seal

SIDES = ("encoder", "decoder")


def new_state(model: Model, side: str, path: PathChoice = "auto") -> Packed:
    """As an `Encoder` or a `Decoder` holds it, but with no kernel compiled."""
    return Endpoint(model, path, lambda codec: getattr(codec, side)(path))._borrow()


def _outline(kind: Any) -> str:
    if hasattr(kind, "instance_class"):
        members = (
            kind.types if isinstance(kind, types.BaseTuple) else [each for _, each in kind.members.values()]
        )
        return f"{kind.instance_class.__name__}({' '.join(map(_outline, members))})"
    if isinstance(kind, types.BaseTuple):
        return f"integers[{len(kind)}]"
    if isinstance(kind, types.Array):
        return f"{kind.dtype}[{kind.ndim}]"
    return "none" if kind == types.none else "real" if isinstance(kind, types.Float) else "integer"


def layout_of_type(kind: Any) -> int:
    """The same for a struct and for a kernel's tuple. Numba's name for a type changes with its version."""
    return zlib.crc32(_outline(kind).encode())


def layout_of(state: Packed) -> int:
    return layout_of_type(state.kind.root)


def _model(*sections: bytes) -> Model:
    """In format version 1, which never changes."""
    return Model(seal(MODEL, 1, *sections))


def plain_pca(array: tuple[int, int], num_subcarriers: int) -> Model:
    size = array[0] * array[1] * num_subcarriers
    return _model(
        integers(1, *array, num_subcarriers, 1),
        integers(1, size, 1, size) + bytes(size) + b"\x01\x01" * size,  # one component, with every bin
        integers(1) + reals(1) + bytes(8 * size),  # a mean of zero
        reals(1) + bytes(2) + reals(-1, 0, 1, 0),  # its one bit
    )


def _plain_adaptive(subband: int) -> Model:
    return _model(
        integers(2, 1, 1, 1, 32),
        integers(subband, 1, 1) + reals(0, 1, 0),  # one delay
        (integers(0) + reals(1, 0) + bytes(1)) * 3,  # one class on each axis
        np.full((64, 64), 1024, "<u2").tobytes()
        + bytes(64 * 64 * 2 + 64 * 2 * 4),  # a flat probability model
    )


def specimens(side: str) -> list[Packed]:
    """A state of each layout. Only its types matter."""
    small, wide = plain_pca((2, 1), 2), plain_pca((128, 1), 1024)  # too many bins for a 16-bit index
    kinds: list[tuple[Model, PathChoice]] = [
        (small, "dense"),
        (small, "tuned"),
        (wide, "tuned"),
        (_plain_adaptive(0), "auto"),
        (_plain_adaptive(1), "auto"),
    ]
    states = [new_state(model, side, path) for model, path in kinds]
    return list({layout_of(state): state for state in states}.values())
