"""What the standard leaves to the UE: finding a good report. This search maximises the mean SGCS.

A conjugated precoder of the codebook is another one, so layers are searched for as they are.
"""

import numpy as np

from ..._channels.blocks import block_slices
from .codebook import AMPLITUDES, PHASORS, REFERENCE_AMPLITUDES, Codebook, Reports

_BLOCK_ENTRIES = 1 << 16  # the search takes some tens of times this
_ROTATIONS_TRIED = 6
_SPARSITY_BONUS = 1.05
_DELAY_OFFSETS = np.arange(4) / 4  # in taps
_REFINEMENTS = 4
_SPARSE = 0.75
_UNKEPT_WORTH = 1 / 8


def _power(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.real**2 + values.imag**2)


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where the `count` largest lie along the last axis, largest first."""
    return np.argsort(-values, axis=-1)[..., :count]


def _marked(values: np.ndarray, count: int) -> np.ndarray:
    marks = np.zeros(values.shape, bool)
    np.put_along_axis(marks, _largest(values, count), True, axis=-1)
    return marks


def _nearest(amplitudes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.searchsorted((amplitudes[1:] + amplitudes[:-1]) / 2, sizes)


def _denoised(spectrum: np.ndarray) -> np.ndarray:
    """Where one tap holds most of a layer, a beam's median tap is noise, which spare bits would report."""
    power = _power(spectrum)
    by_tap = power.sum(axis=2, keepdims=True)
    is_sparse = by_tap.max(axis=3, keepdims=True) > _SPARSE * by_tap.sum(axis=3, keepdims=True)
    noise = np.sort(power)[..., (power.shape[3] - 1) // 2, None] * (is_sparse & (power.shape[3] > 4))
    return np.asarray(spectrum * (1 - noise / np.maximum(power, noise + 1e-20)))


def _choose_taps(codebook: Codebook, power: np.ndarray) -> np.ndarray:
    """Rank taps by what the bitmap could keep of them, not by all their energy."""
    flat = power.reshape(*power.shape[:2], -1)
    least_kept = np.sort(flat)[..., -(codebook.most_kept // codebook.rank), None, None]
    worth = np.where(power >= least_kept, power, power * _UNKEPT_WORTH).sum(axis=2)
    worth[..., 0] = 1 + worth.max(axis=-1)
    by_window = np.where(codebook.windows[:, None], worth[:, None], -1)
    best = np.sort(by_window)[..., -codebook.num_taps :].sum(axis=(2, 3)).argmax(axis=1)
    return np.sort(_largest(by_window[np.arange(len(power)), best], codebook.num_taps))


def _choose_bitmap(codebook: Codebook, power: np.ndarray, strongest: np.ndarray) -> np.ndarray:
    worth = power.reshape(*power.shape[:2], -1).copy()
    np.put_along_axis(worth, strongest[..., None] * codebook.num_taps, np.inf, axis=-1)
    worth[~_marked(worth, codebook.most_per_layer)] = -1
    return _marked(worth.reshape(len(worth), -1), codebook.most_kept).reshape(power.shape)


def _quantise(codebook: Codebook, rotation: np.ndarray, beams: np.ndarray, weights: np.ndarray) -> Reports:
    """The reports nearest to weights [sample, layer, 2L, subband]."""
    num_subbands = codebook.num_subbands
    spectrum = _denoised((weights.reshape(-1, num_subbands) @ codebook.delays.conj()).reshape(weights.shape))
    power = _power(spectrum)
    strongest, shift = np.divmod(power.reshape(*power.shape[:2], -1).argmax(axis=-1), num_subbands)
    # Taps count from the strongest coefficient's, since a delay common to all beams changes no direction.
    order = (shift[..., None, None] + np.arange(num_subbands)) % num_subbands
    taps = _choose_taps(codebook, np.take_along_axis(power, order, axis=-1))
    chosen = np.take_along_axis(spectrum, ((shift[..., None] + taps) % num_subbands)[:, :, None], axis=-1)
    bitmap = _choose_bitmap(codebook, _power(chosen), strongest)

    place = strongest[..., None, None]
    peak = np.take_along_axis(chosen[..., :1], place, axis=2)
    chosen /= np.where(peak == 0, 1, peak)
    np.put_along_axis(chosen[..., :1], place, 1, axis=2)
    sizes, is_weak = np.abs(chosen), codebook.is_weak(strongest)
    reference = _nearest(REFERENCE_AMPLITUDES, (sizes * (bitmap & is_weak)).max(axis=(2, 3)))
    sizes /= np.where(is_weak, REFERENCE_AMPLITUDES[reference][..., None, None], 1)
    phases = np.rint(np.angle(chosen) * len(PHASORS) / (2 * np.pi)).astype(int) % len(PHASORS)
    bitmap &= sizes > AMPLITUDES[0] / 2
    return Reports(rotation, beams, taps, bitmap, strongest, reference, _nearest(AMPLITUDES, sizes), phases)


def _candidates(codebook: Codebook, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rotations whose best beams hold most of the layers: [try, sample], beams, and beam weights."""
    count, rank, _, num_subbands = layers.shape
    halves = layers.reshape(count, 2 * rank, -1, num_subbands).transpose(2, 0, 1, 3)
    grid = codebook.rotations.conj().swapaxes(1, 2)
    by_beam = np.tensordot(grid, halves, 1)  # [rotation, beam, sample, layer and polarisation, subband]
    power = _power(by_beam).sum(axis=(3, 4)).transpose(2, 0, 1)
    # Where a setting takes all of a small panel's beams, every rotation holds the same. The sparsest wins.
    favour = np.linspace(1, _SPARSITY_BONUS, codebook.num_beams)
    rotations = _largest(np.sort(power)[..., -codebook.num_beams :] @ favour, _ROTATIONS_TRIED).T
    samples = np.arange(count)
    beams = np.sort(_largest(power[samples, rotations], codebook.num_beams))
    targets = by_beam[rotations[..., None], beams, samples[:, None]].swapaxes(2, 3)
    return rotations, beams, targets.reshape(len(rotations), count, rank, -1, num_subbands)


def _first_phases(codebook: Codebook, targets: np.ndarray) -> np.ndarray:
    """Line the subbands up with the wideband direction, at the delay that leaves the sparsest taps."""
    num_subbands = codebook.num_subbands
    overlaps = np.take_along_axis(targets, _power(targets).sum(axis=3).argmax(axis=2)[..., None, None], 2)
    for _ in range(2):  # power iterations, from the strongest beam
        overlaps = (targets @ overlaps.conj().swapaxes(2, 3)).conj().swapaxes(2, 3) @ targets
    ramps = np.exp(2j * np.pi * np.outer(_DELAY_OFFSETS, range(num_subbands)) / num_subbands)
    phasors = (np.exp(-1j * np.angle(overlaps)) * ramps).astype(np.complex64)
    spectra = (targets[:, :, None] * phasors[:, :, :, None]).reshape(
        -1, num_subbands
    ) @ codebook.delays.conj()
    power = np.sort(_power(spectra).reshape(*phasors.shape[:3], -1))
    best = power[..., -(codebook.most_kept // codebook.rank) :].sum(axis=-1).argmax(axis=-1)
    return np.take_along_axis(phasors, best[..., None, None], axis=2)


def search(codebook: Codebook, layers: np.ndarray) -> Reports:
    """The best reports found for unit layers [sample, layer, port, subband]."""
    count = len(layers)
    candidates = _candidates(codebook, layers.astype(np.complex64))
    rotation, beams, targets = (part.reshape(-1, *part.shape[2:]) for part in candidates)
    phasors, tried, fits = _first_phases(codebook, targets), [], []
    # Each subband's phase is free. Alternate between choosing it and quantising.
    for _ in range(_REFINEMENTS):
        tried.append(_quantise(codebook, rotation, beams, targets * phasors))
        phasors = (codebook.weights(tried[-1]) * targets.conj()).sum(axis=2, keepdims=True)
        fits.append(_power(phasors).sum(axis=(1, 2, 3)))
        phasors = np.exp(1j * np.angle(phasors))
    best = np.reshape(fits, (-1, count)).argmax(axis=0) * count + np.arange(count)
    return Reports(*(np.concatenate(field)[best] for field in zip(*tried, strict=True)))


def quantised(codebook: Codebook, layers: np.ndarray) -> np.ndarray:
    """What the base station makes of unit layers [sample, layer, antenna, subband]."""
    blocks = block_slices(layers.shape, _BLOCK_ENTRIES)
    return np.concatenate([codebook.precoders(search(codebook, layers[rows])) for rows in blocks])
