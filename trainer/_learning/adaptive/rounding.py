"""Rounding what has been learnt to what the model file holds, with bits only where they matter."""

import numpy as np

from csifb_kernel._codecs.adaptive.learning import MOST_ATTENUATION, MOST_EXPONENT

from .writer import Reflections

# In nats for each coefficient and axis: what rounding a basis may add to the rate. Tuned on uplink sets.
_RATE_LOSS = 0.008
_MOST_CELL_ERROR = 0.003  # the share of a column's energy
_WATER = 1e-4  # a direction with a smaller share of the energy counts as one with this share
# How far an attenuation may move to be cheaper to store. A lone layer's profile matters most.
_FIRST_SLACK, _LATER_SLACK = 0.5, 1.5


def sensitivities(shares: np.ndarray) -> np.ndarray:
    """What a squared error in each entry of a column costs, over what is allowed. Shares are [basis, column].

    Turning two directions with variances a and b into each other by a small angle t adds
    t^2 (a - b)^2 / (a b) nats to the rate, so a flat spectrum needs no bits.
    """
    variances = shares / shares.sum(axis=1, keepdims=True) + _WATER
    first, second = variances[:, :, None], variances[:, None]
    return np.asarray(np.triu((first - second) ** 2 / (first * second)).sum(axis=2) / _RATE_LOSS)


def cell_sensitivities(shares: np.ndarray, num_rows: int) -> np.ndarray:
    """For a whole cell's basis. Even if its spectrum is flat, each user fills only a few directions."""
    return np.maximum(sensitivities(shares), num_rows / _MOST_CELL_ERROR)


def _reflect(matrices: np.ndarray, exponents: np.ndarray, tails: np.ndarray) -> None:
    """Multiply [basis, row, column] in place, each by its own reflection."""
    normals = np.column_stack([2.0**exponents, tails])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    matrices -= 2 * normals[:, :, None] * (normals.conj()[:, None] @ matrices)


def round_bases(bases: np.ndarray, weights: np.ndarray) -> Reflections:
    """[basis, row, column], to a squared error of about 1 / weights[basis, column] in each entry.

    Each column is rounded within the space that the rounded ones before it leave.
    """
    is_complex = bool(np.iscomplexobj(bases) and bases.imag.any())
    rest, exponents, tails = bases.astype(complex) if is_complex else bases.real.astype(float), [], []
    for weight in weights.T:
        column = rest[:, :, 0] / (np.linalg.norm(rest[:, :, 0], axis=1, keepdims=True) + 1e-30)
        lead = np.abs(column[:, 0])
        scale = (1 + lead) * np.sqrt(weight * (1 + is_complex) / 12)
        exponents.append(np.clip(np.rint(np.log2(scale + 1e-9)), 0, MOST_EXPONENT).astype(int))
        phase = np.divide(column[:, 0], lead, out=np.ones_like(column[:, 0]), where=lead > 0)
        tails.append(np.rint(column[:, 1:] * (2.0 ** exponents[-1] / (phase * (1 + lead)))[:, None]))
        _reflect(rest, exponents[-1], tails[-1])
        rest = rest[:, 1:, 1:]
    return Reflections(np.array(exponents), tuple(tails))


def round_attenuations(exact: np.ndarray) -> np.ndarray:
    """[profile, class, place], each as near as it may come to what its neighbours in the file suggest."""
    rounded = np.zeros(np.add(exact.shape, (1, 0, 1)))
    for profile, place in np.ndindex(exact.shape[::2]):
        suggested = (
            rounded[profile, :, place + 1] + rounded[profile + 1, :, place] - rounded[profile, :, place]
        )
        wanted, slack = exact[profile, :, place], _LATER_SLACK if profile else _FIRST_SLACK
        nearest = np.clip(suggested, np.ceil(wanted - slack), np.floor(wanted + slack))
        rounded[profile + 1, :, place + 1] = np.clip(nearest, 0, MOST_ATTENUATION)
    return rounded[1:, :, 1:].astype(int)
