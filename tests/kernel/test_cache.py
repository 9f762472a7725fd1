"""A bad cache costs a compile and nothing more."""

import errno
import importlib.util
import os
import pkgutil
import shutil

import numba
import pytest

from csifb_kernel._compute.compiler import cache
from tests.support import ROOT, run_python

SOURCE = """
from csifb_kernel._compute.jit import cached_kernel

@cached_kernel
def double(number):
    return 2 * number
"""
RELEASE = """
from typing import NamedTuple
from ._compute.jit import cached_kernel
from ._compute.structs.packing import pack, unpack

class State(NamedTuple):
    number: int

@cached_kernel
def entry(state):
    return {} * unpack(state).number

state = pack(State(1))
"""
USER = """
import numba
from csifb_kernel.small import entry, state

@numba.njit(cache=True)
def call(state):
    return entry(state)

print(call(state), "cached" if call.stats.cache_hits else "compiled")
"""
pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a kernel anew and call it. Returns whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "small.py").write_text(SOURCE)

    def call(number=21):
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        assert module.double(number) == 2 * number
        return bool(module.double.stats.cache_hits)

    return call


def entries(tmp_path):
    return sorted(tmp_path.glob("cache/*/*"))


def test_each_signature_and_setting_keeps_its_entry(start, monkeypatch):
    assert [start(1), start(1.5), start(1), start(1.5)] == [False, False, True, True]
    with monkeypatch.context() as patch:
        patch.setattr(cache, "SETTINGS", "others")
        assert [start(1), start(1)] == [False, True]
    assert start(1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:1000] + bytes(1000) + content[2000:],
    ],
    ids=["empty", "cut short", "a hole in the code"],
)
def test_a_damaged_entry_is_replaced(start, tmp_path, damage):
    start()
    [entry] = entries(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [start(), start()] == [False, True]


def test_a_full_disk_leaves_nothing_behind(start, tmp_path, monkeypatch):
    def fail(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    assert [start(), start()] == [False, False]
    assert not entries(tmp_path)


def test_a_new_build_removes_the_entries_of_older_ones(start, tmp_path, monkeypatch):
    start()
    entries(tmp_path)[0].with_name("small.double_0123456789-4.py311.nbi").touch()
    monkeypatch.setattr(cache, "BUILD_TAG", "newer")
    assert not start()
    assert ["newer" in entry.name for entry in entries(tmp_path)] == [True]


def test_the_tag_follows_numbas_version():
    code = """
import numba
numba.__version__ += "1"
from csifb_kernel._compute.compiler.cache import BUILD_TAG
print(BUILD_TAG)
"""
    assert run_python(code).strip() != cache.BUILD_TAG == cache._build_tag()


def test_a_users_cached_function_follows_an_upgrade(tmp_path):
    shutil.copytree(
        ROOT / "csifb_kernel", tmp_path / "csifb_kernel", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "user.py").write_text(USER)
    outputs = []
    for release in (1, 1, 2):
        (tmp_path / "csifb_kernel" / "small.py").write_text(RELEASE.format(release))
        outputs.append(run_python("import user", cwd=tmp_path, PYTHONDONTWRITEBYTECODE="1").strip())
    assert outputs == ["1 compiled", "1 cached", "2 compiled"]


@pytest.mark.parametrize(
    "name",
    [
        "_api.jitted.StreamState",
        "_api.predictor.PredictorState",
        "_api.reporter.ReporterState",
        "_codecs.memory.Memory",
        "_codecs.memory.StreamMemory",
        "_compute.methods._TupleWithMethods",
        "_compute.structs._PackedType",
        "_compute.structs._StructType",
        "_compute.structs.packing._PackedType",
        "_compute.structs.packing._StructType",
    ],
)
def test_the_types_in_users_caches_from_every_release_can_be_found(name):
    assert isinstance(pkgutil.resolve_name(":".join(f"csifb_kernel.{name}".rsplit(".", 1))), type)
