"""csifb inside users' own Numba code, and beside it."""

import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.typed import List
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder
from csifb_kernel._compute.jit import kernel
from csifb_kernel._compute.methods import with_methods
from tests.support import KINDS, downlink, run_python, trained

H = downlink()[0]
pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

ROUNDING = """
import numba, numpy as np
from csifb_kernel._compute.jit import compiled, kernel

def product(a, b):
    return a * b

@kernel
def inner(a, b):
    return a * b

ours = compiled(lambda a, b: inner(a, b) + np.complex64(a) * np.complex64(b))
theirs = numba.njit(error_model="numpy")(product)
for call in (ours, theirs):
    call(np.complex64(1), np.complex64(1)), call(1j, 1j)
    print(*(" contract " in code for code in call.inspect_llvm().values()))
"""
REGISTRATIONS = """
import gc, os, numba
from numba.core.imputils import builtin_registry as lowering
from numba.core.registry import cpu_target
from numba.core.typing.templates import builtin_registry as typing
from numba.extending import typeof_impl

def is_ours(key):
    return getattr(key, "__module__", "").startswith("csifb_")

def settings():
    return dict(os.environ), {k: v for k, v in vars(numba.config).items() if k.isupper()}

def entries():
    return [
        *([template.key] for template in typing.attributes),
        *([kind] for kind in typeof_impl.registry),
        *([function, *kinds] for _, function, kinds in lowering.functions),
        *(list(kinds) for _, _, kinds in lowering.getattrs + lowering.setattrs),
        *(list(kinds) for _, kinds in lowering.casts),
    ]

numba.njit(lambda: 0)()
before, known = settings(), set(map(str, entries()))
gc.disable = gc.freeze = gc.set_threshold = None
from csifb_kernel import Decoder, Encoder
from csifb_kernel._compute.jit import bind, compiled
bind(compiled(lambda number: number), 0)
added = [keys for keys in entries() if str(keys) not in known]
assert len(added) > 50 and settings() == before
print([keys for keys in added if not any(map(is_ours, keys))])
"""


def streams():
    model = trained(**KINDS["adaptive"])
    return Encoder(model).stream(), Decoder(model).stream()


def test_users_fields_may_have_the_names_of_our_methods():
    class Counts(NamedTuple):
        lost: int
        reset: float

    assert numba.njit(lambda counts: counts.lost + counts.reset)(Counts(2, 0.5)) == 2.5


def test_all_that_we_register_is_for_our_own_types_or_functions():
    assert run_python(REGISTRATIONS).strip() == "[]"


def test_users_arithmetic_does_not_inherit_our_fused_multiply_add():
    assert run_python(ROUNDING).splitlines() == ["True True", "False False"]


@pytest.mark.filterwarnings("ignore::numba.NumbaPendingDeprecationWarning")  # of Python lists
@pytest.mark.parametrize("container", [tuple, list, List])
def test_states_keep_their_methods_in_containers(container):
    @numba.njit
    def lose_all_but_the_first(states):
        for index in range(1, len(states)):
            states[index].lost()
        return len(states[0].memory.coefficients)

    payload, receivers = streams()[0].encode(H, 64), [streams()[1] for _ in range(3)]
    for receiver in receivers:
        receiver.decode(payload, 64)
    states = [receiver.jitted()[1] for receiver in receivers]
    states = container([state._replace(scratch=states[0].scratch) for state in states])
    assert lose_all_but_the_first(states) == len(states[0].memory.coefficients)
    assert [receiver.in_step for receiver in receivers] == [True, False, False]


def test_each_class_has_its_own_methods_and_fields():
    @with_methods
    class Counter(NamedTuple):
        counts: np.ndarray
        lost: int

        @kernel
        def reset(self, value):
            self.counts[0] = value + self.lost
            return self.counts[0]

    assert numba.njit(lambda counter: counter.reset(5) + counter.lost)(Counter(np.zeros(1), 2)) == 9


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


@pytest.mark.parametrize(
    ("side", "given", "out", "message"),
    [
        (Encoder, H.astype(complex), np.empty(8, np.uint8), "h holds complex128.*complex64"),
        (Encoder, np.asfortranarray(H), np.empty(8, np.uint8), "h may not be C-contiguous"),
        (Encoder, H.ravel(), np.empty(8, np.uint8), "h is 1-D"),
        (Encoder, H, np.empty(8, np.int8), "out holds int8.*uint8"),
        (Encoder, H, read_only(np.empty(8, np.uint8)), "out is read-only"),
        (Decoder, bytes(8), H.copy(), "payload is .*bytes.*NumPy array"),
        (Decoder, np.zeros(8, np.uint8), H.astype(complex), "out holds complex128"),
    ],
)
def test_an_unfit_array_is_refused_with_the_cause(side, given, out, message):
    function, state = side(trained(**KINDS["adaptive"])).jitted()
    for call in (function, numba.njit(lambda *arguments: function(*arguments))):
        with pytest.raises(CsifbError, match=message):
            call(state, given, 64, out)


def through_read_only_buffers(value):
    """As Ray and Dask send objects. Returns the copy, and a check that its buffers are as they came."""
    sent = []
    data = pickle.dumps(value, 5, buffer_callback=sent.append)
    buffers, spares = ([bytes(bytearray(buffer.raw())) for buffer in sent] for _ in range(2))
    assert buffers
    return pickle.loads(data, buffers=buffers), lambda: buffers == spares


def test_unpickled_streams_and_states_write_to_copies():
    ue, bs = streams()
    encode, state = ue.jitted()
    (twin_bs, twin_state), is_untouched = through_read_only_buffers((bs, state))
    payload = np.empty(8, np.uint8)
    for h in downlink()[:3]:
        assert encode(twin_state, h, 64, 1, payload) == 0
        assert payload.tobytes() == ue.encode(h, 64)
        assert_array_equal(twin_bs.decode(payload, 64), bs.decode(payload, 64))
    twin_bs.lost()
    assert is_untouched()


def test_deep_copies_share_the_tables_and_nothing_that_changes():
    ue, bs = streams()
    bs.decode(ue.encode(H, 64), 64)
    state = ue.jitted()[1]
    twin_ue, twin_bs, twin_state = copy.deepcopy((ue, bs, state))
    assert twin_ue._encoder is ue._encoder and twin_bs._decoder is bs._decoder
    twin, kernel = twin_state.scratch.tree.kernel, state.scratch.tree.kernel
    assert twin.stages.transform.axes.x.bases is kernel.stages.transform.axes.x.bases
    assert not np.shares_memory(twin.input, kernel.input)
    assert twin_state.memory is twin_ue._memory  # still the same stream
    assert twin_ue.encode(H, 64) == ue.encode(H, 64)
    twin_bs.lost()
    assert bs.in_step
