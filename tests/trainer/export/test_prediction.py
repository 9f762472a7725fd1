"""C and Python are the same predictor, and C's refuses bad input with a status."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_kernel import Predictor
from tests.c_programs import as_bfloat16, as_int16
from tests.support import ARRAY, KINDS, PANEL, SUBCARRIERS, error_db, gaussian, moving, trained, untrained
from tests.trainer.export.remote import RemotePredictor

MODEL = untrained(PANEL, 22)


def noisy_user():
    """[report, ue_antenna, antenna, subcarrier]"""
    return moving()[0] + np.float32(0.1) * gaussian(*moving()[0].shape)


def outputs(predictor, estimates):
    return np.array([predictor.update(h) for h in estimates])


def assert_same_predictions(found, expected):
    """A last bit may round the other way in the history, which is bfloat16."""
    assert max(map(error_db, expected.astype(complex), found)) < -50


@pytest.fixture
def ue(sides):
    return sides(MODEL)[0]


@pytest.mark.parametrize(("ue_antennas", "ahead"), [(4, 1), (1, 0), (3, 0.5), (2, 4)])
def test_predictions_are_those_of_python(ue, ue_antennas, ahead):
    estimates = noisy_user()[:, :ue_antennas]
    expected = outputs(Predictor(MODEL, ue_antennas, ahead), estimates)
    assert_same_predictions(outputs(RemotePredictor(ue, ue_antennas, ahead), estimates), expected)
    assert error_db(estimates[-1], expected[-1]) > -30  # so a copy of the input would fail


def test_any_model_serves(sides, model):
    estimates = gaussian(1, 2, *model.shape) + np.float32(0.2) * gaussian(6, 2, *model.shape, seed=1)
    found = outputs(RemotePredictor(sides(model)[0], 2), estimates)
    assert_same_predictions(found, outputs(Predictor(model, 2), estimates))


@pytest.mark.parametrize(
    ("array", "subcarriers", "ue_antennas"), [((1, 1), 1, 1), ((3, 5), 13, 3), ((4, 1), 33, 8)]
)
def test_odd_sizes_and_scales_stay_within_their_buffers(sides, array, subcarriers, ue_antennas):
    model = untrained(array, subcarriers)
    predictor, h = RemotePredictor(sides(model)[0], ue_antennas, 0.3), gaussian(5, ue_antennas, *model.shape)
    for estimates in (h, h * np.float32(5e37), h * np.float32(1e-40), as_int16(h), as_bfloat16(h)):
        assert np.isfinite(outputs(predictor, estimates)).all()
        predictor.skip()


def test_skip_and_reset_are_those_of_python(ue):
    def run(predictor):
        before = outputs(predictor, estimates[:6])
        predictor.skip()
        after = outputs(predictor, estimates[7:])
        predictor.reset()
        return np.concatenate([before, after, outputs(predictor, estimates[8:])])

    estimates = noisy_user()
    found = run(RemotePredictor(ue, 4))
    assert_same_predictions(found, run(Predictor(MODEL, 4)))
    assert_array_equal(found[-2:], outputs(RemotePredictor(ue, 4), estimates[8:]))
    assert error_db(found[6], outputs(RemotePredictor(ue, 4), estimates[[*range(6), 7]])[6]) > -45


@pytest.mark.parametrize("ahead", [1, 2])
def test_16_bit_input_is_the_same_numbers(ue, ahead):
    whole, halves = as_int16(noisy_user()), as_bfloat16(noisy_user() * np.float32(1e-30))
    for given, parts in ((whole, whole.astype(np.float32)), (halves, halves.astype(np.uint32) << 16)):
        found = outputs(RemotePredictor(ue, 4, ahead), given)
        assert_array_equal(found, outputs(RemotePredictor(ue, 4, ahead), parts.view(np.complex64)))


def test_it_may_move_change_its_state_and_work_in_place(sides, remote, ue):
    estimates, predictor, other = noisy_user(), RemotePredictor(ue, 4), sides(MODEL)[0]
    expected = outputs(RemotePredictor(ue, 4), estimates)
    outputs(predictor, estimates[:5])
    moved = remote.place(predictor.content())
    remote.write(predictor.address, b"\xff" * predictor.size)
    for h, future in zip(estimates[5:], expected[5:], strict=True):
        buffer = remote.place(h.tobytes())
        assert remote.status("predictor_update", other.state, moved, buffer, h.size, buffer) == "OK"
        assert remote.read(buffer, h.nbytes) == future.tobytes()


def test_a_refused_estimate_changes_nothing(ue):
    estimates, predictor = noisy_user(), RemotePredictor(ue, 4)
    outputs(predictor, estimates[:5])
    h, last = estimates[5], np.arange(22) == 21
    for expected, given in (
        ("ALL_ZERO", 0 * h),
        ("ALL_ZERO", 0 * as_int16(h)),
        ("NOT_FINITE", np.where(last, np.nan, h)),
        ("NOT_FINITE", as_bfloat16(np.where(last, np.inf, h))),
        ("BAD_SHAPE", h[:3]),
    ):
        status, out = predictor.try_update(given)
        assert status == expected and np.isnan(out).all()
    assert_array_equal(outputs(predictor, estimates[5:]), outputs(RemotePredictor(ue, 4), estimates)[5:])


def test_each_call_checks_its_arguments(sides, remote):
    (ue, bs), other = sides(trained(**KINDS["adaptive"])), sides(untrained(ARRAY, SUBCARRIERS))[0]
    predictor, blank, h = RemotePredictor(ue, 2), remote.place(bytes(64)), gaussian(2, *ue.shape)
    predictor.update(h)
    address, before, out = predictor.address, predictor.content(), np.ones_like(h)

    def state_at(place):
        return [("BAD_POINTER", place, [0, ue.state + 8]), ("BAD_STATE", place, [blank, bs.state])]

    def predictor_at(place):
        return [("BAD_POINTER", place, [0, address + 32]), ("BAD_PREDICTOR", place, [blank, ue.stream()])]

    init_faults = [
        *state_at(2),
        ("BAD_POINTER", 0, [0, address + 32]),
        ("TOO_SMALL", 1, [0, predictor.size - 1]),
        ("TOO_SMALL", 3, [4]),
        ("BAD_SHAPE", 3, [-1, 0, 9, 2**31 - 1]),
        ("BAD_AHEAD", 4, [-0.01, 4.01, np.nan, np.inf]),
    ]
    update_faults = [
        *state_at(0),
        *predictor_at(1),
        ("BAD_PREDICTOR", 0, [other.state]),
        ("BAD_POINTER", 2, [0, blank + 1]),
        ("BAD_SHAPE", 3, [0, h.size // 2, h.size - 1, h.size + 1, 2 * h.size, h.size << 50, -1]),
        ("BAD_POINTER", 4, [0, blank + 2]),
    ]
    calls = {
        "init": ((address, predictor.size, ue.state, 2, 1.0), init_faults),
        "update": ((ue.state, address, h.tobytes(), h.size, out), update_faults),
        "update_i16": ((ue.state, address, as_int16(h).tobytes(), h.size, out), update_faults),
        "update_bf16": ((ue.state, address, as_bfloat16(h).tobytes(), h.size, out), update_faults),
        "skip": ((address,), predictor_at(0)),
        "reset": ((address,), predictor_at(0)),
    }
    for name, (arguments, faults) in calls.items():
        for status, place, values in faults:
            for value in values:
                changed = *arguments[:place], value, *arguments[place + 1 :]
                assert remote.status(f"predictor_{name}", *changed) == status, (name, place, value)
    assert predictor.content() == before and (out == 1).all()
    assert {remote.status(f"predictor_{name}", *arguments) for name, (arguments, _) in calls.items()} == {
        "OK"
    }
    for state, ue_antennas in ((0, 2), (blank, 2), (bs.state, 2), (ue.state, 0), (ue.state, 9)):
        assert remote.value("predictor_bytes", state, ue_antennas) == 0
    assert remote.status("stream_reset", address) == remote.status("stream_lost", address) == "BAD_STREAM"


def test_a_predictor_at_32_ports_is_small(sides):
    size = RemotePredictor(sides(untrained((16, 2), 52))[0], 4).size
    assert size <= 320e3 and size % 64 == 0
