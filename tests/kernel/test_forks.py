"""A forked child never waits for a lock that a thread of its parent held."""

import os

import numba
import pytest

from tests.support import KINDS, run_python, trained

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT or not hasattr(os, "fork"), reason="needs both")

IN_A_CHILD = """
import os, signal, threading

def in_a_child(job):
    if not (child := os.fork()):
        signal.alarm(300)  # ends a hang
        job()
        os._exit(0)
    return os.waitpid(child, 0)[1]
"""
ALL_IS_COMPILED = """
import pickle
import numpy as np
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from csifb_kernel import Decoder, Encoder, Model, Predictor

def make_everything():
    model = Model.load("model")
    encoder, decoder, predictor = Encoder(model), Decoder(model), Predictor(model)
    owners = encoder, decoder, encoder.stream(), decoder.stream(), predictor
    states = [owner.jitted()[1] for owner in owners]
    pickle.loads(pickle.dumps((owners, states, encoder.jitted(ranked=True)[1])))
    h = predictor.update(np.ones(model.shape, np.complex64))
    decoder.decode(encoder.encode(h, 64), 64)
    assert predictor.jitted()[0](states[-1], h, h) == 0

def hold_the_locks():
    with global_compiler_lock, ffi.lib._lock:
        held.set()
        done.wait()

make_everything()
held, done = threading.Event(), threading.Event()
threading.Thread(target=hold_the_locks).start()
held.wait()
print(in_a_child(make_everything))
done.set()
"""
STILL_COMPILING = """
from numba.extending import overload
from csifb_kernel._compute.jit import bind, compiled

def slow(): ...

@overload(slow)
def _typing():
    compiling.set()
    forking.wait()
    return lambda: 0

compiling, forking = threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)
function = compiled(lambda number: number + slow())
threading.Thread(target=bind, args=(function, 0)).start()
compiling.wait()
print(in_a_child(lambda: bind(function, 0)))
"""


def test_what_is_compiled_takes_no_lock(tmp_path):
    trained(**KINDS["precoder"]).save(tmp_path / "model")
    assert run_python(IN_A_CHILD + ALL_IS_COMPILED, cwd=tmp_path) == "0\n"


def test_a_fork_waits_for_a_compile_in_another_thread():
    assert run_python(IN_A_CHILD + STILL_COMPILING) == "0\n"
