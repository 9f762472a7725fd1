"""A Numba whose private parts have changed costs time and nothing more."""

import sys
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from csifb_kernel._compute.compiler import addresses, shortcuts, subroutines
from csifb_kernel._compute.jit import compiled, kernel
from csifb_kernel._compute.methods import with_methods
from tests.support import FROZEN, ROOT, run_python

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

# Our source is read with other names in it, which to us is the same as Numba's having them.
RENAMING = """
import importlib.machinery, re, sys
sys.dont_write_bytecode = True

def get_code(loader, name, original=importlib.machinery.SourceFileLoader.get_code):
    if not name.startswith("csifb_kernel._compute."):
        return original(loader, name)
    source = re.sub(r"\\b({names})\\b", r"\\1_gone", loader.get_source(name))
    return compile(source, loader.path, "exec")

importlib.machinery.SourceFileLoader.get_code = get_code
"""
DECODING = """
import numba, numpy as np
from csifb_kernel import Decoder, Model
from csifb_kernel._compute.compiler import addresses, subroutines
from csifb_kernel._format.feedback import Feedback

decoder, feedback = Decoder(Model.load("{stem}.csifb")), Feedback.load("{stem}.feedback")
out = decoder.decode_batch(feedback.payloads, feedback.bits)
decode, state = decoder.jitted()
out[0] = 0
assert decode(state, feedback.payloads[0], feedback.bits, out[0]) == 0
np.save("{out}", out)
print(subroutines.shortcuts_fit(), addresses.addresses_fit())
"""


def test_the_shortcuts_fit_the_installed_numba():
    assert subroutines.shortcuts_fit() and addresses.addresses_fit()


def test_released_payloads_decode_with_none_of_the_private_names(tmp_path):
    names = "JITCodeLibrary|_nrt|no_cfunc_wrapper|_cache_file|llvm_func_name|get_host_cpu_features|config"
    code = DECODING.format(stem=(FROZEN / "v1-pca").as_posix(), out=(tmp_path / "out").as_posix())
    printed = run_python(RENAMING.format(names=names) + code, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.split() == ["False", "False"]
    assert not list(tmp_path.rglob("*.nb?"))
    decoded = np.load(tmp_path / "out.npy")
    assert_allclose(decoded, np.load(FROZEN / "v1-pca.npy").reshape(decoded.shape), atol=1e-4)


@pytest.fixture
def rename(monkeypatch):
    """Load the shortcuts with one name changed, and forget whether they fit."""

    def load(name):
        source = (ROOT / "csifb_kernel/_compute/compiler/shortcuts.py").read_text(encoding="utf-8")
        assert name in source
        module = types.ModuleType("renamed")
        module.__package__ = shortcuts.__package__
        monkeypatch.setitem(sys.modules, "renamed", module)
        exec(source.replace(name, f"{name}_gone"), vars(module))
        monkeypatch.setattr(subroutines, "shortcuts", module)
        subroutines.shortcuts_fit.cache_clear()

    yield load
    subroutines.shortcuts_fit.cache_clear()


def chain_of_calls():
    @kernel
    def inner(values):
        return abs(values[0] * values[1]) / values[2].real

    @with_methods
    class Holder(NamedTuple):
        values: np.ndarray

        @kernel
        def outer(self, start):
            return inner(self.values) + inner(self.values[start:])

    return compiled(lambda holder: holder.outer(1))(Holder(np.array([3j, 2, 1, 4])))


@pytest.mark.parametrize(
    "name",
    [
        *("_get_module_for_linking", "_linking_libraries", "_final_module", "_data_layout", "_codegen"),
        *("FastMathOptions", "Flags", "no_compile", "error_model", "fndesc", "add_linking_libs"),
        *("call_internal", "link_in", "Linkage", "compiler.compile_extra"),
    ],
)
def test_a_renamed_part_leads_to_the_public_route(rename, name):
    rename(name)
    assert chain_of_calls() == 6.5
    assert not subroutines.shortcuts_fit()


def test_linking_that_silently_leaves_out_callees_leads_to_the_public_route(rename):
    rename("_our_helpers")
    del subroutines.shortcuts._Part._get_module_for_linking
    assert chain_of_calls() == 6.5
    assert not subroutines.shortcuts_fit()


def test_a_function_that_fails_in_the_shortcuts_takes_the_public_route_alone(monkeypatch):
    def picky(typing, function, *request, build=shortcuts.Subroutine):
        if function.__name__ == "outer":
            raise AttributeError
        return build(typing, function, *request)

    assert subroutines.shortcuts_fit()
    monkeypatch.setattr(shortcuts, "Subroutine", picky)
    assert chain_of_calls() == 6.5
