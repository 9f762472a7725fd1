"""What a cell's channels tell of its panel: the polarisations, and each antenna's own phase.

Tensors here are [sample, x, y, delay].
"""

import math

import numpy as np

from csifb_kernel._codecs.adaptive.learning import MOST_STEERING_BITS

# Of the other links' coherence, below which a link joins two polarisations. Such a link has 0.6 to 0.7
# where many users are in line of sight, and an ordinary one has 1.
_SEAM = 0.85
_LEAST_AGREEMENT = 0.3  # between the users, for a link's phase to count
_LEAST_SAMPLES = 16
_TURNS_PER_BEAM = 4


def _links(tensors: np.ndarray, axis: int) -> np.ndarray:
    """Each sample's correlations between neighbours along an axis."""
    moved = np.moveaxis(tensors, axis, 0)
    return np.moveaxis(np.vecdot(moved[:-1], moved[1:]), 0, axis)


def count_polarisations(tensors: np.ndarray) -> int:
    """Two, if the halves of the x axis meet at antennas that are no neighbours."""
    num_x = tensors.shape[1]
    if num_x % 2 or num_x < 4:
        return 1
    strengths = np.linalg.norm(tensors, axis=3)
    coherences = np.abs(_links(tensors, 1)).sum(axis=(0, 2)) / (
        (strengths[:, 1:] * strengths[:, :-1]).sum(axis=(0, 2)) + 1e-9
    )
    seam = num_x // 2 - 1
    return 2 if coherences[seam] < _SEAM * np.median(np.delete(coherences, seam)) else 1


def _deviations(links: np.ndarray) -> np.ndarray:
    """How each link's phase differs from the others' for the same user, weighted by how sure that is."""
    flat = links.reshape(len(links), -1).astype(np.complex128)
    if flat.size == 0 or len(flat) < _LEAST_SAMPLES:
        return np.zeros(links.shape[1:], complex)
    gram = flat.T @ flat.conj()
    values, vectors = np.linalg.eigh(gram)
    common = vectors[:, -1] * np.exp(-1j * np.angle(vectors[:, -1].sum()))
    is_sure = values[-1] * np.abs(common) ** 2 > _LEAST_AGREEMENT * gram.diagonal().real
    is_sure &= (
        values[-1] > 2 * np.trace(gram).real / len(gram) * (1 + math.sqrt(len(gram) / len(flat))) ** 2
        or len(gram) < 8
    )
    return np.asarray(np.where(is_sure, common * math.sqrt(len(gram)), 0).reshape(links.shape[1:]))


def learn_calibration(tensors: np.ndarray, polarisations: int) -> np.ndarray:
    """A phasor for each antenna. On a calibrated panel, all links along an axis see the same phase."""
    planes = tensors.reshape(len(tensors), polarisations, -1, *tensors.shape[2:])
    antennas = np.arange(math.prod(tensors.shape[1:3])).reshape(planes.shape[1:4])
    along_x, along_y = _deviations(_links(planes, 2)), _deviations(_links(planes, 3))
    weights = np.zeros((antennas.size,) * 2, complex)
    weights[antennas[:, 1:], antennas[:, :-1]] = along_x
    weights[antennas[:, :, 1:], antennas[:, :, :-1]] = along_y
    weights += 1e-6 * np.eye(antennas.size, k=-1)  # joins what has no sure link
    weights += weights.conj().T
    # The phases that best agree with all links are the lowest eigenvector of their Laplacian.
    phases = np.angle(np.linalg.eigh(np.diag(np.abs(weights).sum(axis=1)) - weights)[1][:, 0])
    return np.asarray(np.exp(1j * (phases - phases[0])), np.complex64)


def count_steering_bits(num_x: int) -> int:
    return min(math.ceil(math.log2(_TURNS_PER_BEAM * num_x)), MOST_STEERING_BITS) if num_x > 1 else 0


def steer(layers: np.ndarray, bits: int) -> np.ndarray:
    """Turn each [layer, plane, x, y, delay] so that its strongest beam is at broadside."""
    if not bits:
        return layers
    count, _, _, num_x = layers.shape[:4]
    turns = np.exp(-2j * np.pi / (1 << bits) * np.outer(np.arange(1 << bits), np.arange(num_x))).astype(
        np.complex64
    )
    columns = np.moveaxis(layers, 3, 1).reshape(count, num_x, -1)
    beams = turns @ (columns @ columns.conj().swapaxes(1, 2))
    return np.asarray(layers * turns[np.vecdot(turns, beams).real.argmax(axis=1), None, None, :, None, None])
