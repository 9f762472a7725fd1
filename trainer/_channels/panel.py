"""What reports [report, ue_antenna, antenna, subcarrier] show of the panel's wiring."""

import itertools
import math
from typing import NamedTuple

import numpy as np

_MOST_PRODUCTS = 1 << 25  # entries of all the reports' covariances: trades time for noise on large panels
_MOST_SUBCARRIERS = 32
# Shares of the variance that a grid leaves unexplained. Antennas in random order leave nearly all.
_NEGLIGIBLE, _REGULAR, _NO_GRID = 0.004, 0.1, 0.7
_LEAST_AGREEMENT = 0.7  # between two halves of the reports, below which they show only chance
_LEAST_SPREAD = 0.02  # of the correlations, below which all antennas are much the same to each other


class Layout(NamedTuple):
    """A panel, and the `order` that puts the antennas right: arange(n).reshape(sides).transpose(order)."""

    array: tuple[int, int]
    sides: tuple[int, ...]  # as the antennas are stored, slowest first
    order: tuple[int, ...]  # where the polarisation (if there are two), x and y stand among `sides`

    @property
    def is_in_order(self) -> bool:
        return list(self.order) == sorted(self.order)


def antenna_delays(reports: np.ndarray) -> tuple[np.ndarray, float]:
    """Each antenna's fixed delay against the others, in samples of 1 / bandwidth, and its standard error.

    A delay d turns h[k + 1] conj(h[k]) by -2 pi d / K. What all antennas share is taken out first.
    """
    steps = reports[..., 1:] * reports[..., :-1].conj()
    turns = np.zeros(reports.shape[2])
    for _ in range(2):  # the shared turn is clearer once the antennas agree
        shared = np.exp(-1j * turns).astype(steps.dtype) @ steps
        each = np.vecdot(shared[:, :, None], steps).sum(axis=1)
        turns = np.angle(each.sum(axis=0))
    aligned = each * np.exp(-1j * turns)
    errors = np.linalg.norm(aligned.imag, axis=0) / aligned.real.sum(axis=0).clip(1e-30)
    samples = reports.shape[3] / (2 * np.pi)
    is_clear = errors < max(5 * np.median(errors), 0.1)  # a dead antenna shows only its noise
    return -samples * turns.astype(float) * is_clear, float(samples * np.median(errors))


def _correlations(reports: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each two antennas' mean correlation, and its mean size, which their fixed phases leave as it is."""
    shape = (reports.shape[2],) * 2
    total, sizes = np.zeros(shape, complex), np.zeros(shape)
    for report in reports[..., :: -(-reports.shape[3] // _MOST_SUBCARRIERS)]:
        columns = np.concatenate(report, axis=1)
        covariance = columns @ columns.conj().T
        total += covariance
        sizes += np.abs(covariance)
    gains = np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal())).clip(1e-30)
    pairs = np.triu_indices(len(gains), 1)
    return (total / gains)[pairs], (sizes / gains)[pairs]


def _layouts(array: tuple[int, int]) -> list[Layout]:
    """A panel with one polarisation, with two, and with two in each other order."""
    wanted, layouts = (2, array[0] // 2, array[1]), [Layout(array, array, (0, 1))]
    for order in itertools.permutations(range(3)) if array[0] % 2 == 0 else ():
        layouts.append(Layout(array, tuple(wanted[order.index(place)] for place in range(3)), order))
    return layouts


def _residuals(halves: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """What does not follow from two antennas' offset in [half, pair], scaled for the degrees of freedom."""
    indices = np.indices(sides).reshape(len(sides), -1)
    places = np.asarray(np.ravel_multi_index(tuple(indices), [2 * side for side in sides]))
    first, second = np.triu_indices(len(places), 1)
    offsets = places[second] - places[first]
    counts = np.bincount(offsets)
    sums = np.array(
        [np.bincount(offsets, half.real) + 1j * np.bincount(offsets, half.imag) for half in halves]
    )
    return (halves - (sums / counts.clip(1))[:, offsets]) / math.sqrt(len(offsets) - np.count_nonzero(counts))


def _misfits(halves: np.ndarray, layouts: list[Layout]) -> tuple[np.ndarray, float] | None:
    """The share of the variance that each layout leaves, and its standard error in the best one.

    Chance differs between the halves, so it cancels in their product. None if little else is there.
    """
    (first, shared), (_, second) = np.cov(halves).real
    if shared <= max(_LEAST_AGREEMENT * math.sqrt(first * second), _LEAST_SPREAD**2):
        return None
    found = {}
    for sides in {layout.sides for layout in layouts}:
        one, other = _residuals(halves, sides)
        error = np.linalg.norm(one - other) ** 2 / 2 / math.sqrt(len(one))
        found[sides] = abs(np.vdot(one, other).real) / shared, error / shared
    return np.array([found[layout.sides][0] for layout in layouts]), float(min(found.values())[1])


def find_layout(reports: np.ndarray, array: tuple[int, int]) -> Layout | None:
    """The stated layout unless a usual mix-up fits clearly better, or None if no panel fits.

    On a grid, two antennas' correlation follows from their offset.
    """
    count, stated = reports.shape[2], _layouts(array)
    stride = -(-len(reports) * count**2 // _MOST_PRODUCTS)
    means, sizes = np.swapaxes([_correlations(half) for half in np.array_split(reports[::stride], 2)], 0, 1)
    panels = [(num_x, count // num_x) for num_x in range(1, count + 1) if count % num_x == 0]
    found = _misfits(sizes, [layout for panel in panels for layout in _layouts(panel)])
    if found and found[0].min() > _NO_GRID + 3 * found[1]:
        return None
    layouts = sorted(stated + _layouts(array[::-1])[:2], key=lambda layout: not layout.is_in_order)
    misfits, error = np.zeros(len(layouts)), 0.0
    for halves in (means, sizes):  # the means are the sharper clue, unless the antennas have their own phases
        if (found := _misfits(halves, layouts)) and found[0].min() < _REGULAR:
            misfits, error = misfits + found[0], error + found[1]
    # Rows could pass for polarisations, but they are far more alike. Entry n is for antennas 0 and n.
    alike = np.r_[0, np.abs(means.sum(axis=0)) + sizes.real.sum(axis=0)]
    limit, num_stated = 2 * misfits.min() + _NEGLIGIBLE + 4 * error, len(stated[:2])
    if misfits[num_stated] <= limit < misfits[0] / 2 and alike[count // 2] > alike[1] > alike[2]:
        return layouts[num_stated]  # transposed, with two rows where the polarisations would be
    as_stated = misfits[:num_stated].min()
    if as_stated <= limit:
        return stated[0]
    fitting = list(itertools.compress(layouts, misfits <= min(limit, as_stated / 2)))
    if alike[1] < alike[2]:  # only the other polarisation is less alike than the antenna after it
        return next((layout for layout in fitting if layout.order[0] == 2), stated[0])
    rivals = [layout for layout in fitting if layout[:2] == fitting[0][:2]]
    return min(rivals, key=lambda rival: alike[math.prod(rival.sides[rival.order[0] + 1 :])])
