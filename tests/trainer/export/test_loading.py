"""Models that C loads from their bytes. CSIFB_FUZZ_MODELS sets the damaged copies of each frozen model."""

import collections
import itertools
import os
import re

import numpy as np
import pytest

from csifb_kernel import CsifbError, Decoder, Model
from csifb_kernel._format.feedback import Feedback
from csifb_kernel._format.geometry import Sides
from tests.fuzz import mutate
from tests.pca_models import synthetic, with_second_component_near_the_first
from tests.support import FROZEN, KINDS, ROOT, downlink, gaussian, resealed, trained
from tests.trainer.export.remote import Side
from tests.trainer.export.test_coding import assert_interchangeable, assert_same_channels, moving, pca_on

each_frozen = pytest.mark.parametrize("path", sorted(FROZEN.glob("*.csifb")), ids=lambda path: path.stem)


def loaded(remote, model):
    return [Side(remote, remote.load(model.to_bytes(), is_decoder)[1], model.shape) for is_decoder in (0, 1)]


def most_bytes(*arguments, **options):
    page, names = (ROOT / "docs/delivery.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(def most_bytes.*?)```", page, re.DOTALL)[1], names)
    return names["most_bytes"](*arguments, **options)


def assert_within(remote, model, most):
    for is_decoder, side in enumerate(loaded(remote, model)):
        assert len(side.image) <= most["image"] and side.state_bytes <= most["state"]
        assert remote.value("load_bytes", model.to_bytes(), len(model.to_bytes()), is_decoder) <= most["load"]


def info_of(remote, call, data):
    info = np.zeros(80, np.uint8)
    return remote.status(call, data, len(data), info), bytes(info[:77])


@each_frozen
def test_every_format_loads_and_decodes_its_frozen_payloads(remote, path):
    model, feedback = Model.load(path), Feedback.load(path.with_suffix(".feedback"))
    ue, bs = loaded(remote, model)
    decoded = [bs.decode(bytes(payload), feedback.bits, feedback.rank) for payload in feedback.payloads]
    assert_same_channels(np.ravel(decoded), np.load(path.with_suffix(".npy")).ravel())
    assert_interchangeable(model, ue, bs, np.load(FROZEN / "channels.npy"), model.max_bits)
    status, info = info_of(remote, "model_info", model.to_bytes())
    assert (status, info) == info_of(remote, "image_info", ue.image)
    assert model.fingerprint.encode() in info


def test_a_loaded_model_is_the_exported_one(remote, sides, model):
    for own, exported in zip(loaded(remote, model), sides(model), strict=True):
        assert info_of(remote, "image_info", own.image) == info_of(remote, "image_info", exported.image)
        assert abs(own.state_bytes - exported.state_bytes) < 1024
    assert_interchangeable(model, *loaded(remote, model), downlink()[:10], 77)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("v[34]-*.csifb")), ids=lambda path: path.stem)
def test_every_processor_builds_the_same_integers_and_the_same_bases(remote, path):
    tables, image = Model.load(path)._codec.tables(encoding=False), remote.load(path.read_bytes(), 1)[1]
    for integers in (
        *tables.contexts[:3],
        *tables.syntax.codes[1:],
        *(axis.attenuations for axis in tables.axes),
    ):
        assert integers.tobytes() in image
    lines = np.frombuffer(image, np.complex64).reshape(-1, 8)
    for bases in (tables.basis.synthesis, *(axis.bases for axis in tables.axes)):
        places = (lines[line:].ravel()[: bases.size] for line in range(len(lines) - -(-bases.size // 8)))
        with np.errstate(all="ignore"):
            assert any(np.abs(built - bases.ravel()).max() < 2e-7 for built in places)


def test_ranks_and_streams_work_on_a_loaded_model(remote):
    model = trained(**KINDS["precoder"])
    (ue, bs), receiver = loaded(remote, model), Decoder(model).stream()
    sender, own_receiver = ue.stream(), bs.stream()
    for h in moving()[0]:
        payload = ue.encode(h, 150, 3, sender)
        assert_same_channels(bs.decode(payload, 150, 3, own_receiver), receiver.decode(payload, 150, rank=3))
    assert_interchangeable(model, ue, bs, moving()[:, 0], 200, 4)


SIZES = {
    "dense": lambda: pca_on("dense"),
    "tuned": lambda: pca_on("tuned"),
    "wide": lambda: pca_on("wide"),
    "one entry": lambda: synthetic(Sides(1, 1, 1), 1, 1, depth=12),
    "scattered": lambda: synthetic(Sides(3, 5, 131), 70, 40, depth=3, shared=False),
    "single bins": lambda: synthetic(Sides(7, 1, 61), 300, 1),
    "beyond the tracked bins": lambda: synthetic(Sides(64, 2, 1100), 9, 500),
    "one antenna": lambda: trained((1, 1), 273, codec="adaptive"),
    "a long row": lambda: trained((96, 1), 9, codec="adaptive", subband=2),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("size", SIZES)
def test_the_memory_suffices_far_from_the_usual_sizes(remote, size):
    model = SIZES[size]()
    assert_interchangeable(model, *loaded(remote, model), gaussian(4, *model.shape), model.max_bits)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("array", "subcarriers", "subband", "max_bits"),
    [
        ((8, 8), 160, None, 2048),
        ((16, 2), 52, 4, 600),
        ((1, 1), 273, None, 4000),
        ((64, 2), 9, 1, 200),
        ((1, 1), 1, 1, 32),
    ],
)
def test_the_manuals_bounds_hold(remote, array, subcarriers, subband, max_bits):
    model = trained(array, subcarriers, max_bits, codec="adaptive", subband=subband)
    most = most_bytes(*array, subcarriers, max_bits, subband)
    assert_within(remote, model, most | {"load": 1e6} if model.shape == (64, 160) else most)


@pytest.mark.parametrize("size", ["dense", "tuned", "wide"])
def test_the_manuals_bounds_hold_for_pca(remote, size):
    model = pca_on(size)
    assert_within(remote, model, most_bytes(*model.array, model.shape[1], model.max_bits, codec="pca"))


def test_every_length_of_file_gets_its_fingerprint(remote):
    models = {
        len(model.to_bytes()) % 64: model
        for model in (synthetic(Sides(1, 1, 70), 1, kept) for kept in range(1, 65))
    }
    assert len(models) == 64
    for model in models.values():
        assert model.fingerprint.encode() in info_of(remote, "model_info", model.to_bytes())[1]


def test_refusals_name_their_cause_and_leave_the_memory_alone(remote):
    data, size = trained(**KINDS["adaptive"]).to_bytes(), np.zeros(1, np.uint64)
    needed = remote.value("load_bytes", data, len(data), 0)
    memory = remote.place(b"\x55" * needed)
    assert remote.status("load", memory, needed - 1, data, len(data), 0, size) == "TOO_SMALL"
    assert remote.status("load", memory + 8, needed, data, len(data), 0, size) == "BAD_POINTER"
    assert remote.status("load", memory, needed, 0, len(data), 0, size) == "BAD_POINTER"
    assert remote.status("load", memory, needed, data, len(data), 0, 0) == "BAD_POINTER"
    newer, feedback = resealed(data[:8] + b"\x05" + data[9:]), (FROZEN / "v1-pca.feedback").read_bytes()
    for bad in (
        data[:1],
        data[:23],
        data[:-1],
        data + b"\0",
        data[:-1] + bytes([data[-1] ^ 1]),
        newer,
        feedback,
    ):
        assert remote.status("load", memory, needed, bad, len(bad), 0, size) == "BAD_MODEL"
        assert info_of(remote, "model_info", bad)[0] == "BAD_MODEL"
        assert remote.value("load_bytes", bad, len(bad), 1) == 0
    assert remote.read(memory, needed) == b"\x55" * needed and size[0] == 0
    assert remote.load(with_second_component_near_the_first(0).to_bytes(), 0)[0] == "BAD_MODEL"


def how_far_python_gets(data):
    model = None
    try:
        model = Model.from_bytes(data)
        Decoder(model)
    except CsifbError:
        return model, False
    return model, True


@each_frozen
def test_c_and_python_accept_the_same_damaged_models_and_those_are_safe(remote, path):
    rng, tally = np.random.default_rng(1), collections.Counter()
    for _ in range(int(os.environ.get("CSIFB_FUZZ_MODELS", 150))):
        data = mutate(path.read_bytes(), rng)
        model, is_usable = how_far_python_gets(data)
        assert (info_of(remote, "model_info", data)[0] == "OK") == bool(model)
        results = [remote.load(data, is_decoder) for is_decoder in (0, 1)]
        assert {status for status, _ in results} == {"OK" if is_usable else "BAD_MODEL"}
        tally[is_usable] += 1
        if is_usable:
            ue, bs = (Side(remote, image, model.shape) for _, image in results)
            for bits, junk in itertools.product((model.min_bits, model.max_bits), (False, True)):
                payload = ue.encode(gaussian(*model.shape), bits)
                assert np.isfinite(bs.decode(rng.bytes(len(payload)) if junk else payload, bits)).all()
            ue.free(), bs.free()
    assert len(tally) == 2
