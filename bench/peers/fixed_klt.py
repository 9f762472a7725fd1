"""A mixture of fixed KLTs for one layer, after the description of PRISM in z3rd3n/codebooks.

The layer of all subbands is one vector g. The encoder takes the basis A_k whose first rows capture
the most energy, and gives each real part of y = A_k g a Lloyd-Max quantiser of a fixed depth. The
decoder returns A_k^H y. Everything favours speed: sizes are constants, input is not checked, and
indices are not packed into bits.
"""

import numba
import numpy as np
from sklearn.cluster import KMeans

UE_ANTENNAS, PORTS, SUBBANDS = 2, 32, 8
NUM_BASES, _BASIS_BITS = 4, 2
ROWS = 16  # of each basis, as PRISM has at 98 bits
# PRISM's two-stage search: only the chosen basis computes its other rows. On held-out training
# channels, 4 rows lose 0.008 of SGCS, and all 16 gain 0.001.
SELECTING_ROWS = 8
_MOST_DEPTH, _RESTARTS, _ROUNDS = 5, 3, 8
_ENTRIES, _MOST_CODEWORDS = PORTS * SUBBANDS, 2**_MOST_DEPTH
_TINY, _NEVER = np.float32(1e-30), np.float32(1e30)
# All of fast maths but the two flags that drop NaN: Numba would pass those on to other code in the process.
_FAST = {"afn", "arcp", "contract", "nsz", "reassoc"}
_inlined = numba.njit(fastmath=_FAST, error_model="numpy", forceinline=True)


@_inlined
def _inner(left: np.ndarray, right: np.ndarray, length: int) -> np.complex64:
    """left^H right. Each holds `length` real parts and then as many imaginary parts."""
    real = imag = np.float32(0)
    for at in range(length):
        real += left[at] * right[at] + left[length + at] * right[length + at]
        imag += left[at] * right[length + at] - left[length + at] * right[at]
    return np.complex64(complex(real, imag))


@_inlined
def _power(z: np.complex64) -> np.float32:
    return z.real * z.real + z.imag * z.imag


@_inlined
def _unturn(z: np.complex64) -> np.complex64:
    """The unit factor that makes z real and positive."""
    power = _power(z)
    return z.conjugate() * (np.float32(1) / np.sqrt(power)) if power > _TINY else np.complex64(1)


@_inlined
def _find_layer(h: np.ndarray, layer: np.ndarray) -> None:
    """From each subband's 2 x 2 Gram matrix, in closed form. The result is as `stacked_layers` gives it."""
    columns = np.empty((SUBBANDS, UE_ANTENNAS + 1, 2 * PORTS), np.float32)
    for ue in range(UE_ANTENNAS):
        for port in range(PORTS):
            for band in range(SUBBANDS):
                entry = h[ue, port, band]
                columns[band, ue, port], columns[band, ue, PORTS + port] = entry.real, entry.imag
    for band in range(SUBBANDS):
        one, two, beam = columns[band, 0], columns[band, 1], columns[band, 2]
        cross = _inner(one, two, PORTS)
        gap = (_inner(one, one, PORTS).real - _inner(two, two, PORTS).real) * np.float32(0.5)
        lead = np.complex64(abs(gap) + np.sqrt(gap * gap + _power(cross)))
        a, b = (lead, cross.conjugate()) if gap >= 0 else (cross, lead)
        for port in range(PORTS):
            real1, imag1, real2, imag2 = one[port], one[PORTS + port], two[port], two[PORTS + port]
            beam[port] = a.real * real1 - a.imag * imag1 + b.real * real2 - b.imag * imag2
            beam[PORTS + port] = a.real * imag1 + a.imag * real1 + b.real * imag2 + b.imag * real2
    turn = np.complex64(1)
    for band in range(SUBBANDS):
        beam = columns[band, 2]
        if band:
            turn *= _unturn(_inner(columns[band - 1, 2], beam, PORTS))
        scale = turn * (np.float32(1) / np.sqrt(_inner(beam, beam, PORTS).real + _TINY))
        for port in range(PORTS):
            real, imag, at = beam[port], beam[PORTS + port], band * PORTS + port
            layer[at] = scale.real * real - scale.imag * imag
            layer[_ENTRIES + at] = scale.real * imag + scale.imag * real


@numba.njit(fastmath=_FAST, error_model="numpy", nogil=True)
def encode_into(h: np.ndarray, bases: np.ndarray, thresholds: np.ndarray, out: np.ndarray) -> None:
    """From complex64 [2, 32, 8] of about unit power, to the basis's index and then 2 ROWS indices."""
    layer, coefficients = np.empty(2 * _ENTRIES, np.float32), np.empty((NUM_BASES, ROWS), np.complex64)
    _find_layer(h, layer)
    chosen, most = 0, np.float32(-1)
    for basis in range(NUM_BASES):
        captured = np.float32(0)
        for row in range(SELECTING_ROWS):
            coefficients[basis, row] = _inner(bases[basis, row], layer, _ENTRIES)
            captured += _power(coefficients[basis, row])
        if captured > most:
            chosen, most = basis, captured
    for row in range(SELECTING_ROWS, ROWS):
        coefficients[chosen, row] = _inner(bases[chosen, row], layer, _ENTRIES)
    out[0], turn = chosen, _unturn(coefficients[chosen, 0])
    for row in range(ROWS):
        value, real_index, imag_index = coefficients[chosen, row] * turn, 0, 0
        for at in range(_MOST_CODEWORDS):
            real_index += value.real > thresholds[chosen, 2 * row, at]
            imag_index += value.imag > thresholds[chosen, 2 * row + 1, at]
        out[1 + 2 * row], out[2 + 2 * row] = real_index, imag_index


def stacked_layers(channels: np.ndarray) -> np.ndarray:
    """[sample, subband x port]: unit singular vectors, each turned to the phase of the one before it."""
    beams = np.linalg.svd(channels.transpose(0, 3, 2, 1), full_matrices=False)[0][..., 0]
    steps = np.angle((beams[:, :-1].conj() * beams[:, 1:]).sum(axis=2))
    beams[:, 1:] *= np.exp(-1j * steps.cumsum(axis=1))[..., None]
    return beams.reshape(len(beams), -1)


def _klt(layers: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(layers.T @ layers.conj())[1].T[: -ROWS - 1 : -1]


def _captured(layers: np.ndarray, bases: np.ndarray, rows: int) -> np.ndarray:
    """Energy, as [basis, sample]."""
    return (np.abs(bases[:, :rows].conj() @ layers.T) ** 2).sum(axis=1)


def _k_subspaces(layers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[basis, row, entry]. Each new basis starts from the samples that the others capture worst."""
    share = len(layers) // (2 * NUM_BASES)
    bases = _klt(rng.choice(layers, ROWS, replace=False))[None]
    while len(bases) < NUM_BASES:
        worst = _captured(layers, bases, ROWS).max(axis=0).argsort()[:share]
        bases = np.array([*bases, _klt(layers[worst])])
    for _ in range(_ROUNDS):
        labels = _captured(layers, bases, SELECTING_ROWS).argmax(axis=0)
        bases = np.array([_klt(layers[labels == basis]) for basis in range(NUM_BASES)])
    return bases


def _parts(layers: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """[sample, 2 ROWS]. A layer's phase is free, so its first coefficient is made real to save bits."""
    coefficients = layers @ basis.conj().T
    return (coefficients * np.exp(-1j * np.angle(coefficients[:, :1]))).view(np.float32)


def _depths(variances: np.ndarray, bits: int) -> np.ndarray:
    """Reverse water-filling in whole bits, each of which divides a part's error by four."""
    errors = variances[:, None] / 4.0 ** np.arange(_MOST_DEPTH)
    return np.bincount(np.argsort(-errors, axis=None)[:bits] // _MOST_DEPTH, minlength=len(variances))


class FixedKlt:
    """Learnt from [sample, 2, 32, 8], for one feedback length. `tables` are `encode_into`'s arguments."""

    def __init__(self, channels: np.ndarray, bits: int) -> None:
        layers, rng = stacked_layers(channels), np.random.default_rng(0)
        fits = [_k_subspaces(layers, rng) for _ in range(_RESTARTS)]
        self.bases = max(fits, key=lambda bases: _captured(layers, bases, ROWS).max(axis=0).mean())
        labels = _captured(layers, self.bases, SELECTING_ROWS).argmax(axis=0)
        self.codewords = np.full((NUM_BASES, 2 * ROWS, _MOST_CODEWORDS + 1), _NEVER)
        for at, basis in enumerate(self.bases):
            parts = _parts(layers[labels == at], basis)
            depths = _depths(parts.var(axis=0), bits - _BASIS_BITS)
            for codewords, part, depth in zip(self.codewords[at], parts.T, depths, strict=True):
                fit = KMeans(min(2**depth, len(part)), n_init=1, random_state=0).fit(part[:, None])
                codewords[: fit.n_clusters] = np.sort(fit.cluster_centers_[:, 0])
        planes = np.concatenate([self.bases.real, self.bases.imag], axis=2)
        self.tables = np.ascontiguousarray(planes), (self.codewords[..., 1:] + self.codewords[..., :-1]) / 2

    def encode(self, channels: np.ndarray) -> np.ndarray:
        indices = np.empty((len(channels), 1 + 2 * ROWS), np.uint8)
        for h, out in zip(channels, indices, strict=True):
            encode_into(h, *self.tables, out)
        return indices

    def decode(self, indices: np.ndarray) -> np.ndarray:
        """[sample, 1, port, subband]."""
        parts = self.codewords[indices[:, :1], np.arange(2 * ROWS), indices[:, 1:]]
        layers = np.ascontiguousarray(parts).view(np.complex64)[:, None] @ self.bases[indices[:, 0]]
        return layers.reshape(-1, 1, SUBBANDS, PORTS).swapaxes(2, 3)
