"""Both paths of the pca kernel against the paper's method in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder
from csifb_kernel._codecs.pca.load import folding
from csifb_kernel._codecs.pca.load.idft3 import idft3
from csifb_kernel._codecs.pca.load.spectra import Spectra, as_values, as_words
from csifb_kernel._codecs.pca.load.voronoi import new_level_grids
from csifb_kernel._codecs.pca.nearest import Search, find_nearest
from csifb_kernel._codecs.pca.offload import codebook_parameters, model_parameters
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._format.geometry import Sides
from csifb_trainer import train
from tests.numpy_pca import NumpyPca
from tests.pca_models import with_second_component_near_the_first
from tests.support import downlink, error_db, gaussian, trained, uplink

find_nearest = compiled(find_nearest)
CASES = [
    ((4, 2), 24, {"eta": 8}),
    ((4, 2), 24, {"eta": 1}),
    ((3, 5), 13, {"eta": 4}),
    ((7, 1), 31, {"eta": 16}),
    ((1, 1), 37, {"eta": 2}),
    ((2, 3), 5, {"eta": 16}),
    ((4, 2), 24, {"eta": 8, "codebook": "per-component"}),
]


@pytest.mark.parametrize("path", ["tuned", "dense"])
@pytest.mark.parametrize(("array", "subcarriers", "settings"), CASES)
def test_kernel_is_the_papers_method(array, subcarriers, settings, path):
    model = trained(array, subcarriers, **settings)
    reference = NumpyPca(model.to_bytes(), np.complex128)
    encoder, decoder = Encoder(model, path=path), Decoder(model, path=path)
    assert encoder.path == decoder.path == path
    for h, bits in zip(downlink(array, subcarriers), [200, 1, 2, 7, 8, 9, 199, 64, 123, 200], strict=False):
        payload, exact = encoder.encode(h, bits), reference.coefficients(h, bits)
        assert_allclose(decoder.decode(payload, bits), reference.decode(payload, bits), atol=3e-5)
        # Rounding may tip a near tie, so compare how far the chosen codewords lie, not their indices.
        ours, best = (reference.levels(data, bits) for data in (payload, reference.encode(h, bits)))
        assert_allclose(np.abs(ours - exact), np.abs(best - exact), atol=1e-4)


def test_both_paths_give_the_coefficients_to_float32_accuracy():
    model, h = trained(eta=8), downlink()[0]
    reference = NumpyPca(model.to_bytes(), np.complex128)
    exact = reference.analysis @ h.ravel()
    for path in ("tuned", "dense"):
        encode, state = Encoder(model, path=path).jitted()
        assert encode(state, h, 200, np.empty(25, np.uint8)) == 0
        assert_allclose(
            state.tree.kernel.scratch.coefficients[: len(exact)], exact, atol=1e-6 * np.linalg.norm(h)
        )


@pytest.mark.parametrize("shape", [(8, 8, 160), (3, 5, 13), (7, 1, 31), (1, 1, 1), (1, 9, 2), (16, 2, 52)])
@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_idft3_is_numpys(shape, share):
    size, rng = int(np.prod(shape)), np.random.default_rng(0)
    kept = max(1, int(share * size))
    positions = np.sort([rng.choice(size, kept, replace=False) for _ in range(4)])
    positions[0], positions[1] = np.arange(kept), np.arange(size - kept, size)
    values = as_values(as_words(gaussian(4, kept)))
    values[0] = 1
    spectra = np.zeros((4, size), complex)
    np.put_along_axis(spectra, positions, values, axis=1)
    expected = np.fft.ifftn(spectra.reshape(4, *shape), axes=(1, 2, 3), norm="ortho").reshape(4, size)
    rows = idft3(Sides(*shape), Spectra(positions.astype(np.uint32), as_words(values)), HEAP)
    assert np.all(np.linalg.norm(rows[:, :size] - expected, axis=1) < 1e-6 * np.linalg.norm(expected, axis=1))
    assert not rows[:, size:].any()


def build_grids(codebooks):
    sizes = [*map(len, codebooks)]
    return new_level_grids(
        np.concatenate(codebooks), np.cumsum([0, *sizes]), max(sizes).bit_length() - 1, HEAP, HEAP
    )


def search(grids, book, points):
    state = Search(np.full(len(points), book), np.zeros(len(points), np.int64))
    find_nearest(grids, points.astype(np.complex64), len(points), state)
    return state.found


@pytest.mark.parametrize(("eta", "bits"), [(1, 600), (8, 600), (4, 100)])
def test_the_folded_encoder_reads_less_and_loses_next_to_nothing(eta, bits, monkeypatch):
    model, channels = trained((4, 4), 64, bits, eta=eta), downlink((4, 4), 64, 300)
    sizes, errors = [], []
    for least_saving in (np.inf, -np.inf):
        monkeypatch.setattr(folding, "_LEAST_SAVING", least_saving)
        encoder = Encoder(model, path="tuned")
        sizes.append(encoder.nbytes)
        errors.append(
            error_db(channels, Decoder(model).decode_batch(encoder.encode_batch(channels, bits), bits))
        )
    assert sizes[1] < sizes[0]
    assert errors[1] < errors[0] + 0.05


def test_a_model_too_fine_for_bfloat16_is_not_folded(monkeypatch):
    monkeypatch.setattr(folding, "_LEAST_SAVING", -np.inf)
    channels = (uplink()[:1] + 1e-4 * gaussian(300, 8, 24)).astype(np.complex64)
    model = train(channels, (4, 2), 200, eta=1)
    dense, tuned = (Encoder(model, path=path).encode_batch(channels, 200) for path in ("dense", "tuned"))
    assert np.mean(dense == tuned) > 0.9


@pytest.mark.parametrize(
    "codewords",
    [
        gaussian(2),
        gaussian(4096),
        gaussian(64) * 1e3,
        np.exp(1j * np.arange(256)),
        np.ones(512),
        gaussian(32).real,
    ],
    ids=["two", "many", "wide", "circle", "copies", "line"],
)
def test_nearest_codeword_is_exact(codewords):
    codewords = codewords.astype(np.complex64)
    grids = build_grids([gaussian(8), codewords])
    points = np.concatenate([gaussian(400, seed=1) * scale for scale in (1e-3, 1, 5, 1e4)] + [[0, 1, -1j, 3]])
    distances = np.abs(points.astype(np.complex64).astype(complex)[:, None] - codewords)
    found = search(grids, 1, points)
    assert_allclose(distances[np.arange(len(points)), found], distances.min(axis=1), rtol=1e-12)


def test_dense_path_takes_over_where_it_is_faster_or_safer():
    assert Encoder(trained((4, 4), 64, eta=16)).path == "tuned"
    assert Encoder(trained((1, 1), 37, eta=2)).path == "dense"
    assert Encoder(with_second_component_near_the_first(0.01)).path == "dense"


def test_dependent_components_are_refused():
    with pytest.raises(CsifbError, match="not independent"):
        Decoder(with_second_component_near_the_first(0))


def test_parameter_counts_are_the_papers():
    assert round(model_parameters(64 * 160, 374, kept=64 * 160), -4) == 7.68e6
    assert round(model_parameters(64 * 160, 374, kept=64 * 160 // 16), -3) == 0.739e6
    depths = np.array([11] + [6] * 172 + [5] * 201)
    assert round(codebook_parameters(depths, shared=True), -2) == 10.6e3
    assert codebook_parameters(np.array([2, 1]), shared=False) == 2 * (2 + 4 + 2) + 3


@pytest.mark.parametrize("seed", range(8))
def test_every_cell_keeps_to_its_own_codebook(seed):
    books = [gaussian(2 << depth % 4, seed=10 * seed + depth) for depth in range(8)]
    grids, points = build_grids(books), (3 * gaussian(300)).astype(complex)
    for book, codewords in enumerate(books):
        assert_array_equal(search(grids, book, points), np.abs(points[:, None] - codewords).argmin(axis=1))
