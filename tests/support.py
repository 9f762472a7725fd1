"""Small seeded channels and models, made once per run."""

import ast
import functools
import importlib
import os
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from csifb_kernel import Decoder, Encoder, Model
from csifb_kernel._format.container import MODEL, integers, reals, seal
from csifb_trainer import simulate, train

ROOT = Path(__file__).parents[1]
FROZEN = ROOT / "tests" / "frozen"
ARRAY, SUBCARRIERS, MAX_BITS = (4, 2), 24, 200
KINDS = {
    "pca": {"eta": 8},
    "adaptive": {"codec": "adaptive"},
    "precoder": {"codec": "adaptive", "subband": 5},
}


def import_extra(name):
    """Skip the test if this module is missing. With CSIFB_ALL_EXTRAS, as in CI, fail it."""
    if os.environ.get("CSIFB_ALL_EXTRAS"):
        return importlib.import_module(name)
    return pytest.importorskip(name, reason=f"needs {name}: CSIFB_ALL_EXTRAS=1 ./run test installs it")


def imports_of(source):
    """The full names of all that a file imports, except by relative imports."""
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@functools.cache
def uplink(array=ARRAY, subcarriers=SUBCARRIERS, count=300):
    return simulate(count, array=array, num_subcarriers=subcarriers)


@functools.cache
def downlink(array=ARRAY, subcarriers=SUBCARRIERS, count=40):
    return simulate(count, link="downlink", array=array, num_subcarriers=subcarriers, seed=1)


@functools.cache
def trained(array=ARRAY, subcarriers=SUBCARRIERS, max_bits=MAX_BITS, **settings):
    return train(uplink(array, subcarriers), array, max_bits, snr_db=20, **settings)


def untrained(array, subcarriers):
    """The least model for a panel and a band, which is all that a predictor needs. It compiles nothing."""
    size = array[0] * array[1] * subcarriers
    sections = (
        integers(1, *array, subcarriers, 1),  # `pca`, with reports of one bit
        integers(1, size, 1, size) + bytes(size) + b"\x01\x01" * size,  # one component, with every bin
        integers(1) + reals(1) + bytes(8 * size),  # a mean of zero
        reals(1) + bytes(2) + reals(-1, 0, 1, 0),  # two codewords
    )
    return Model(seal(MODEL, 1, *sections))


def round_trip(model, channels, bits):
    return Decoder(model).decode_batch(Encoder(model).encode_batch(channels, bits), bits)


def error_db(truth, decoded):
    return 10 * np.log10(np.mean(np.abs(decoded - truth) ** 2) / np.mean(np.abs(truth) ** 2) + 1e-30)


def resealed(data):
    """The same file with a length and a checksum that are right again."""
    sealed = bytes(data[:12]) + len(data).to_bytes(8, "little") + bytes(data[20:-4])
    return sealed + zlib.crc32(sealed).to_bytes(4, "little")


def run_python(code, cwd=ROOT, **environment):
    """Run code in a new process, and return what it prints."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


PANEL = (8, 2)  # two polarisations of 4 x 2


@functools.cache
def moving(link="downlink", users=12, reports=10, ue_antennas=4):
    """[user, report, ue_antenna, antenna, subcarrier]. 22 subcarriers leave a short last subband."""
    settings = {"array": PANEL, "num_subcarriers": 22, "bandwidth_hz": 4e6, "cross_polarised": True}
    return simulate(
        users, link=link, reports=reports, ue_antennas=ue_antennas, seed=int(link == "downlink"), **settings
    )


@functools.cache
def panel_model(subband=4, max_bits=600):
    """Trained on sequences, with two UE antennas."""
    return train(moving("uplink", 200, 3, 2), PANEL, max_bits, codec="adaptive", subband=subband, snr_db=20)


def plain_layers(channels, subband, rank):
    """[..., layer, antenna, subcarrier] at unit entry power, by the SVD of each subband."""
    columns = []
    for start in range(0, channels.shape[-1], subband):
        band = np.moveaxis(channels[..., start : start + subband], -3, -2)
        vectors = np.linalg.svd(band.reshape(*band.shape[:-2], -1))[0][..., :rank]
        columns += [vectors.swapaxes(-1, -2)] * band.shape[-1]
    return np.stack(columns, axis=-1) * np.sqrt(channels.shape[-2])


def likeness(layers, others):
    """The mean squared cosine between layers at unit entry power."""
    return np.mean(np.abs(np.mean(layers.conj() * others, axis=-2)) ** 2)


def assert_orthonormal(layers):
    grams = np.einsum("...iac,...jac->...cij", layers.conj(), layers) / layers.shape[-2]
    assert np.abs(grams - np.eye(layers.shape[-3])).max() < 1e-4
