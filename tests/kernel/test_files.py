"""Model and feedback files: frozen ones keep working, and damaged ones do no harm."""

import collections
import itertools
import os
import shutil
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._format.disk import replacing
from csifb_kernel._format.feedback import Feedback
from csifb_trainer import sgcs
from csifb_trainer._cli.decode import decode_users
from tests.fuzz import outcomes
from tests.plain_adaptive import PlainAdaptive
from tests.support import FROZEN, ROOT, resealed, run_python

NAMES = (
    "v1-pca",
    "v1-pca-wide",
    "v1-adaptive",
    "v1-precoder",
    "v2-adaptive",
    "v2-precoder",
    "v3-adaptive",
    "v3-precoder",
    "v4-adaptive",
    "v4-precoder",
)
FROZEN_MODELS = [FROZEN / f"{name}.csifb" for name in NAMES]
each_frozen = pytest.mark.parametrize("path", FROZEN_MODELS, ids=NAMES)


def check_frozen(path):
    """Returns how many feedback files the model has."""
    model, files = Model.load(path), list(FROZEN.glob(f"{path.stem}.*feedback"))
    assert model.to_bytes() == path.read_bytes()
    for file in files:
        feedback = Feedback.load(file)
        assert feedback.fingerprint == model.fingerprint
        assert feedback.to_bytes() == file.read_bytes()
        decoded = decode_users(Decoder(model, path="tuned"), feedback, slice(None))
        assert_allclose(decoded, np.load(file.with_suffix(".npy")), atol=2e-5 if "v1" in path.stem else 2e-4)
    return len(files)


@each_frozen
def test_frozen_payloads_decode_as_they_always_did(path):
    assert check_frozen(path) == (1 if "v1" in path.stem else 2)


@each_frozen
def test_frozen_models_still_encode_as_well(path):
    model, bits = Model.load(path), Feedback.load(path.with_suffix(".feedback")).bits
    channels = np.load(FROZEN / "channels.npy")
    decoded = Decoder(model).decode_batch(Encoder(model).encode_batch(channels, bits), bits)
    now, then = (
        sgcs(channels, each[:4], model.subband or 1).mean()
        for each in (decoded, np.load(path.with_suffix(".npy")))
    )
    assert 1 - now < 1.3 * (1 - then)


@pytest.mark.parametrize("path", FROZEN_MODELS[2:], ids=NAMES[2:])
def test_the_format_page_decodes_frozen_payloads(path):
    plain, file = PlainAdaptive(path.read_bytes()), max(FROZEN.glob(f"{path.stem}.*feedback"))
    feedback = Feedback.load(file)
    decode = plain.decode_next if feedback.is_stream else plain.decode
    decoded = [decode(payload.tobytes(), feedback.bits, feedback.rank or 1) for payload in feedback.payloads]
    assert_allclose(np.ravel(decoded), np.load(file.with_suffix(".npy")).ravel(), atol=1e-3)


@pytest.mark.parametrize(
    "environment",
    [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}],
    ids=["jit off", "generic processor"],
)
def test_frozen_payloads_decode_on_another_processor(environment):
    code = "from tests.kernel.test_files import *; print(sum(map(check_frozen, FROZEN_MODELS)))"
    assert run_python(code, **environment).strip() == "16"


@each_frozen
def test_damaged_files_are_refused_or_valid(path):
    tally = collections.Counter(itertools.islice(outcomes(path, seed=0), 800))
    assert len(tally) == 4, "both readers should have accepted some files and refused some"


@each_frozen
def test_every_truncation_and_bit_flip_is_refused(path):
    for file, read in ((path, Model.from_bytes), (path.with_suffix(".feedback"), Feedback.from_bytes)):
        data = file.read_bytes()
        for place in [*range(64), *range(64, len(data), 37), len(data) - 1]:
            flipped = data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]
            for damaged in (data[:place], flipped):
                with pytest.raises(CsifbError):
                    read(damaged)


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (8, 5, "upgrade csifb"),
        (20, 9, "codec 9"),
        (24, 1024, "limits"),
        (32, 8193, "subcarrier count"),
        (36, 2**31, "max_bits"),
        (52, 2**32 - 1, "ends inside its positions"),
    ],
)
def test_a_false_header_is_refused_without_allocating(offset, value, message):
    data = bytearray(FROZEN_MODELS[0].read_bytes())
    data[offset : offset + 4] = value.to_bytes(4, "little")
    tracemalloc.start()
    with pytest.raises(CsifbError, match=message):
        Model.from_bytes(resealed(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_wrong_files_are_named(tmp_path):
    for path, message in [
        (tmp_path / "absent", "absent: cannot read"),
        (tmp_path, "folder"),
        (FROZEN / "channels.npy", "not a csifb model"),
        (FROZEN / "v1-pca.feedback", "a feedback file, not a model"),
    ]:
        with pytest.raises(CsifbError, match=message):
            Model.load(path)


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), CsifbError)],
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, failure, seen):
    (tmp_path / "file").write_bytes(b"old")
    with pytest.raises(seen), replacing(tmp_path / "file") as file:
        file.write(b"new")
        raise failure
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_the_kernel_needs_only_numba_and_no_writable_folder(tmp_path):
    package = shutil.copytree(
        ROOT / "csifb_kernel", tmp_path / "csifb_kernel", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    code = f"""
import sys
import csifb_kernel as kernel
assert kernel.__file__.startswith({str(package.resolve())!r})
decoded = kernel.Decoder(kernel.Model.load({str(FROZEN_MODELS[0])!r}), path="dense").decode(bytes(8), 64)
print(decoded.shape, {{"csifb_trainer", "h5py", "matplotlib", "sklearn"}} & sys.modules.keys())
"""
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    assert run_python(code, cwd=tmp_path, **nowhere).strip() == "(6, 14) set()"
    assert not list(tmp_path.rglob("*.nbi"))
