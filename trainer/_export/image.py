"""One side's tables as an image: what `struct image` in c/internal.h describes."""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

from csifb_kernel import Model
from csifb_kernel._compute.buffers import allocations, round_up
from csifb_kernel._compute.structs import as_word, is_table, leaves
from csifb_kernel._dsp.cells import Grid, new_grid
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS
from csifb_kernel._prediction.memory import memory_sizes

from .layouts import SIDES, layout_of, new_state

IMAGES = tuple(f"{side}.tables" for side in SIDES)
_ALIGNMENT = 64
_MAGIC = b"CSIFBIMG"
_SEAL = struct.Struct("<8s32s3Q")  # the magic, the build, the size and two sums
_FACTS = struct.Struct(f"<32s17Q{2 * MAX_UE_ANTENNAS}Q")
_NUMBER, _IN_TABLES, _IN_SCRATCH = range(3)


class _Region:
    """Arrays side by side, each block aligned. Those that share memory still do."""

    def __init__(self, blocks: Iterable[list[np.ndarray]]) -> None:
        self.content = bytearray()
        self.offsets: dict[int, int] = {}  # by an array's id
        for views in blocks:
            origin = min((as_word(view) for view in views if view.size), default=0) - len(self.content)
            for view in views:
                self.offsets[id(view)] = start = as_word(view) - origin if view.size else 0
                self.content += bytes(max(round_up(start + view.nbytes, _ALIGNMENT) - len(self.content), 0))
                self.content[start : start + view.nbytes] = view.tobytes()


def _regions(tree: Any) -> tuple[_Region, _Region]:
    """The tables, and the scratch. Its zeros come last, so that an image can leave them out."""
    blocks: dict[int, list[np.ndarray]] = {}
    for leaf in leaves(tree):
        for key in allocations(leaf):
            blocks.setdefault(key, []).append(leaf)
    scratch = [views for views in blocks.values() if not is_table(views[0])]
    scratch.sort(key=lambda views: not any(map(np.any, views)))
    return _Region(views for views in blocks.values() if is_table(views[0])), _Region(scratch)


def _sums(body: bytes) -> tuple[int, int]:
    """Fletcher's checksum over 32-bit words, modulo 2^64. C forms it as fast as memory delivers."""
    running = np.cumsum(np.frombuffer(body, "<u4"), dtype=np.uint64)
    return int(running[-1]), int(running.sum())


def _predictor_sizes(grid: Grid | None) -> list[int]:
    counts = range(1, MAX_UE_ANTENNAS + 1)
    return [size for count in counts for size in (memory_sizes(grid, count) if grid else (0, 0))]


def _image(model: Model, side: str, build: str) -> bytes:
    packed = new_state(model, side)
    state = packed.tree
    grid = new_grid(model._codec.geometry) if side == "encoder" else None  # the predictor's tables
    tables, scratch = _regions((state, grid))
    places = {key: (offset, _IN_TABLES) for key, offset in tables.offsets.items()}
    places |= {key: (offset, _IN_SCRATCH) for key, offset in scratch.offsets.items()}
    words = [places.get(id(leaf), (as_word(leaf), _NUMBER)) for leaf in leaves((state, grid))]
    values, kinds = zip(*words, strict=True)
    tables_at = round_up(_SEAL.size + _FACTS.size + 9 * len(words), _ALIGNMENT)
    facts = _FACTS.pack(
        model.fingerprint.encode(),
        SIDES.index(side),
        layout_of(packed),
        *model.array,
        model.shape[1],
        model.subband or 0,
        model.min_bits,
        model.max_bits,
        model.max_rank,
        state.limits.max_ue_antennas,
        state.limits.memory_size,
        len(words),
        tables_at,
        tables_at + len(tables.content),
        len(scratch.content),
        scratch.offsets[id(state.kernel.input)] if side == "encoder" else 0,
        len(packed),
        *_predictor_sizes(grid),
    )
    initial = scratch.content[: round_up(len(scratch.content.rstrip(b"\0")), _ALIGNMENT)]
    head = facts + np.array(values, "<i8").tobytes() + bytes(kinds)
    body = head.ljust(tables_at - _SEAL.size, b"\0") + tables.content + initial
    return _SEAL.pack(_MAGIC, build.encode(), _SEAL.size + len(body), *_sums(body)) + body


def images(model: Model, build: str) -> dict[str, bytes]:
    """By file name, for the vector width of this process."""
    return {name: _image(model, side, build) for name, side in zip(IMAGES, SIDES, strict=True)}
