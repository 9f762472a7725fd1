"""Compiled kernels on disk. A bad cache costs a compile and nothing more.

Numba's own store trusts its files, stops on a failed write, misses edits to callees in other
files, and never deletes. This one has a sealed file for each entry, and no index.
"""

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, config, serialize

from .._format.disk import replacing
from .width import LANES


def _build_tag() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        with contextlib.suppress(OSError):  # an editor's lock is a link to nowhere
            digest.update(source.read_bytes())
    return digest.hexdigest()[:10]


BUILD_TAG = _build_tag()
# Entries that differ in these stay side by side, as do those for other processors.
SETTINGS = f"{sys.implementation.cache_tag} {vars(config)['BOUNDSCHECK']} {vars(config)['OPT']} {LANES}"


class _Entries:
    """In the place of Numba's `IndexDataCacheFile`."""

    def __init__(self, folder: str, kernel_name: str) -> None:
        self._folder, self._kernel_name = Path(folder), kernel_name

    def _path(self, key: Any) -> Path:
        signature, processor, _code = key
        variant = hashlib.sha256(f"{[*map(str, signature)]} {processor} {SETTINGS}".encode())
        return self._folder / f"{self._kernel_name}.{BUILD_TAG}.{variant.hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        seal, body = content[:32], content[32:]
        if seal != _seal(path, body):  # LLVM would crash on damaged code
            return None
        saved_key, code = pickle.loads(body)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        for entry in self._folder.glob("*.nb[ci]"):  # the folder serves this package alone
            if BUILD_TAG not in entry.name:
                with contextlib.suppress(OSError):
                    entry.unlink()
        path, body = self._path(key), serialize.dumps((key, code))
        with replacing(path) as file:
            file.write(_seal(path, body) + body)


def _seal(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


class KernelCache(caching.FunctionCache):
    """Numba still chooses the folder, and turns code into bytes and back."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Entries(
            self.cache_path, f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)

    def flush(self) -> None:
        """An entry of this build is never out of date."""
