"""Compiled kernels on disk. A bad cache costs a compile and nothing more.

Numba's own store trusts its files, stops on a failed write, misses edits to callees in other
files, and never deletes. This one has a sealed file for each entry, and no index.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import llvmlite
import numba

from ..._format.disk import replacing
from ..simd.width import LANES, numba_setting


def source_digest(prefix: str, sources: Iterable[Path]) -> str:
    """Hex digits for some text and files, the same on every system and with either line ending."""
    digest = hashlib.sha256(prefix.encode())
    for source in sorted(sources, key=Path.as_posix):
        with contextlib.suppress(OSError):  # an editor's lock is a link to nowhere
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _build_tag() -> str:
    versions = f"{numba.__version__} {llvmlite.__version__}"
    return source_digest(versions, Path(__file__).parents[2].rglob("*.py"))[:10]


BUILD_TAG = _build_tag()
# Entries that differ in these stay side by side, as do those for other processors.
SETTINGS = f"{sys.implementation.cache_tag} {numba_setting('BOUNDSCHECK')} {numba_setting('OPT')} {LANES}"


class _Entries:
    """In the place of Numba's `IndexDataCacheFile`."""

    def __init__(self, folder: str, kernel_name: str) -> None:
        self._folder, self._kernel_name = Path(folder), kernel_name

    def _path(self, key: Any) -> Path:
        signature, processor, _code = key
        variant = hashlib.sha256(f"{[*map(str, signature)]} {processor} {SETTINGS}".encode())
        return self._folder / f"{self._kernel_name}.{BUILD_TAG}.{variant.hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            path = self._path(key)
            content = path.read_bytes()
            seal, body = content[:32], content[32:]
            if seal == _seal(path, body):  # LLVM would crash on damaged code
                saved_key, code = pickle.loads(body)
                return code if saved_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        for entry in self._folder.glob("*.nb[ci]"):  # the folder serves this package alone
            if BUILD_TAG not in entry.name:
                with contextlib.suppress(OSError):
                    entry.unlink()
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            path, body = self._path(key), dumps((key, code))
            with replacing(path) as file:
                file.write(_seal(path, body) + body)


def _seal(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


class KernelCache:
    """Numba's cache with our entries. It still chooses the folder, and turns code into bytes and back.

    Making one fails if there is nowhere to write, or if Numba's private class has changed.
    """

    def __init__(self, function: Any) -> None:
        from numba.core.caching import FunctionCache

        self._numbas = FunctionCache(function)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        del self._numbas._cache_file  # fails if renamed, as Numba's own store would then serve stale code
        self._numbas._cache_file = self.entries = _Entries(self._numbas.cache_path, name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._numbas.load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._numbas.save_overload(*arguments)

    def flush(self) -> None:
        """An entry of this build is never out of date."""
