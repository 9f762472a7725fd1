"""A kernel's tables and scratch: buffers that are sized once, and structs that hold them."""

from typing import Any

from ..._errors import CsifbError


def __getattr__(name: str) -> Any:
    """Names that users' caches and pickles from release 0.3 look up here."""
    if name in ("_PackedType", "_StructType"):
        from . import packing

        return getattr(packing, name)
    if name == "_unpickle":  # it comes first, before the tree in such a pickle can fail to load
        raise CsifbError("this predictor or jitted state was pickled by an older csifb: make a new one")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
