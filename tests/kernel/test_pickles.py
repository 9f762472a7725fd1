"""A pickle goes on at another vector width, and starts again in another version of csifb."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Predictor
from csifb_kernel._compute.simd.width import LANES
from csifb_kernel._compute.structs.packing import SOURCE_TAG
from tests.support import downlink, error_db, likeness, moving, panel_model, run_python

ELSEWHERE = """
import pathlib, pickle
from tests.kernel import test_pickles

path = pathlib.Path({path!r})
path.write_bytes(pickle.dumps(test_pickles.{job}(*pickle.loads(path.read_bytes()))))
"""


@pytest.fixture
def at_another_width(tmp_path):
    def call(job, *arguments):
        (path := tmp_path / "pickle").write_bytes(pickle.dumps(arguments))
        run_python(ELSEWHERE.format(path=str(path), job=job.__name__), CSIFB_LANES="2" if LANES == 4 else "4")
        return pickle.loads(path.read_bytes())

    return call


def from_another_version(value):
    return pickle.loads(pickle.dumps(value).replace(SOURCE_TAG.encode(), b"x" * len(SOURCE_TAG)))


def predictions(predictor, estimates):
    return np.array([predictor.update(h) for h in estimates])


def send(ue, bs, reports):
    """Returns the payloads, and what the base station makes of them."""
    payloads = [ue.encode(h, 150, rank=2) for h in reports]
    return payloads, np.array([bs.decode(payload, 150, rank=2) for payload in payloads])


def jitted_round_trip(model, encoder_state, decoder_state, h):
    payload, out = np.empty(25, np.uint8), np.empty_like(h)
    assert Encoder(model).jitted()[0](encoder_state, h, 200, payload) == 0
    assert Decoder(model).jitted()[0](decoder_state, payload, 200, out) == 0
    return payload, out


def test_a_predictor_goes_on_at_another_width(at_another_width):
    predictor, estimates = Predictor(panel_model(), 4), moving()[0]
    predictions(predictor, estimates[:5])
    found = at_another_width(predictions, predictor, estimates[5:])
    assert error_db(predictions(predictor, estimates[5:]), found) < -45


def test_streams_go_on_at_another_width(at_another_width):
    ue, bs, reports = Encoder(panel_model()).stream(), Decoder(panel_model()).stream(), moving()[0]
    send(ue, bs, reports[:5])
    payloads, layers = at_another_width(send, ue, bs, reports[5:])
    expected = send(ue, copy.deepcopy(bs), reports[5:])[1]
    assert error_db(np.array([bs.decode(payload, 150, rank=2) for payload in payloads]), layers) < -80
    assert likeness(expected, layers) > 0.9  # the encoder's choices depend on rounding


def test_jitted_states_work_at_another_width(at_another_width, model):
    encoder, decoder, h = Encoder(model), Decoder(model), downlink()[0]
    payload, out = at_another_width(jitted_round_trip, model, encoder.jitted()[1], decoder.jitted()[1], h)
    assert error_db(decoder.decode(payload, 200), out) < -80
    assert error_db(decoder.decode(encoder.encode(h, 200), 200), out) < -10


def test_a_predictor_and_its_state_stay_one():
    predictor, estimates = Predictor(panel_model(), 4), moving()[0]
    predictions(predictor, estimates[:5])
    twin, state = pickle.loads(pickle.dumps(copy.deepcopy((predictor, predictor.jitted()[1]))))
    state.reset()
    assert_array_equal(predictions(twin, estimates), predictions(Predictor(panel_model(), 4), estimates))


def test_another_version_starts_again_with_the_same_settings():
    def new():
        model = panel_model()
        return Predictor(model, 4, ahead=2), Encoder(model).stream(refresh=3), Decoder(model).stream()

    used, reports = new(), moving()[0]
    predictions(used[0], reports), send(*used[1:], reports)
    loaded, fresh = from_another_version(used), new()
    assert not loaded[2].in_step
    assert_array_equal(predictions(loaded[0], reports), predictions(fresh[0], reports))
    assert send(*loaded[1:], reports)[0] == send(*fresh[1:], reports)[0]


def test_an_older_pickle_of_tables_is_refused():
    with pytest.raises(CsifbError, match="older csifb: make a new one"):
        pickle.loads(b"\x80\x04ccsifb_kernel._compute.structs\n_unpickle\ncgone\nTree\n\x85R.")
