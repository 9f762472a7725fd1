"""Guessing the axes from their sizes, the format's convention and the data."""

import itertools

from csifb_kernel import CsifbError
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS

from ..._channels.blocks import first_rows
from ..._channels.likeness import beam_likeness, direction_likeness, is_one_user, value_likeness
from ..stored import Stored, Warn
from .arranged import Arranged
from .flat import guess_flat
from .roles import (
    ANTENNA,
    CELL,
    COMPLEX,
    MATLAB_ORDERS,
    ORDERS,
    SAMPLE,
    SUBCARRIER,
    Expected,
    Roles,
    size_of,
    spell,
    spread,
)
from .smoothness import ROUGH, SMOOTH, corner_phases, correlation, has_empty_guards

_NUMPY_ORDER, _MATLAB_ORDER = ORDERS[3], MATLAB_ORDERS[3]
_SYMBOLS_IN_A_SLOT = (12, 14)
_FEW = 16  # so few users can look alike by chance
_MOST_OFFERED = 6
_ABOVE_CHANCE = 0.05  # the likeness of neighbouring subcarriers at an SNR of -5 dB


def _in_trains_order(array: Stored, expected: Expected) -> Roles | None:
    """A complex array from Python with the four or five axes that `train` takes."""
    shape, order = array.shape, ORDERS.get(len(array.shape))
    if order is None or len(shape) == 3 or array.from_matlab or not array.is_complex:
        return None
    if shape[-3] > MAX_UE_ANTENNAS or not expected.fits(shape, order):
        return None
    leading = [axis for axis in array.long_axes if axis < len(shape) - 2]
    if len(leading) > 1:
        return order if expected.sizes or len(array.long_axes) > 3 else None
    if len(shape) == 5 and leading == [1] and any(map(is_one_user, first_rows(Arranged(array, order)))):
        return order
    # Axes of length 1 are dropped, unless that would leave the samples to pass for subcarriers.
    is_narrowband = leading and shape[-1] == 1 and expected.num_subcarriers is None
    return (*[SAMPLE] * (len(shape) - 2), ANTENNA, SUBCARRIER) if is_narrowband else None


def _has_cells_with_ue_antennas(array: Stored, expected: Expected) -> bool:
    """As DeepMIMO and Wi-Fi capture tools keep them."""
    return (
        (array.is_complex, array.cell_axis, array.long_axes) == (True, 3, [0, 1, 2, 3])
        and array.shape[0] <= MAX_UE_ANTENNAS
        and expected.num_antennas not in (None, array.shape[0])
        and expected.fits(array.shape, MATLAB_ORDERS[4])
    )


def _readings(array: Stored, expected: Expected) -> list[Roles]:
    """Every reading as [sample, antenna, subcarrier] that fits, likeliest first."""
    own, other = (_MATLAB_ORDER, _NUMPY_ORDER) if array.from_matlab else (_NUMPY_ORDER, _MATLAB_ORDER)
    orders = [own, other, other[::-1], own[::-1], *itertools.permutations(own)]
    pairs = [{axis: COMPLEX} for axis in array.long_axes if array.shape[axis] == 2]
    # In the format's own three axes, a length of 1 may be meant: one subcarrier, say.
    readings: list[Roles] = [own] if array.is_complex and len(array.shape) == 3 else []
    # A single channel has no sample axis. Only a known size of 1 lets another axis be absent.
    optional = [SAMPLE, *(role for role, size in expected.sizes.items() if size == 1)]
    for fixed in [{}] if array.is_complex else pairs:
        if len(array.long_axes) - len(fixed) > 3 and array.cell_axis is not None:
            fixed = {array.cell_axis: CELL} | fixed  # each cell holds several channels
        axes = [axis for axis in array.long_axes if axis not in fixed]
        absences = itertools.combinations(optional, 3 - len(axes)) if len(axes) <= 3 else ()
        for absent, order in itertools.product(absences, orders):
            present = [role for role in order if role not in absent]
            readings.append(spread(array, fixed | dict(zip(axes, present, strict=True))))
    fitting = {spell(array, roles): roles for roles in readings if expected.fits(array.shape, roles)}
    return sorted(fitting.values(), key=lambda roles: not _cells_are_samples(array, roles))


def _cells_are_samples(array: Stored, roles: Roles) -> bool:
    return array.cell_axis is not None and roles[array.cell_axis] == SAMPLE


def _follows(array: Stored, roles: Roles, *orders: Roles) -> bool:
    named = [roles[axis] for axis in array.long_axes if roles[axis] in _NUMPY_ORDER]
    return any(named == [role for role in order if role in named] for order in orders)


def _smoothness(array: Stored, roles: Roles) -> tuple[float, float]:
    """Over subcarriers and over samples. NaN where there is only one."""
    phases, axis_of = corner_phases(array, roles), {roles[axis]: axis for axis in array.long_axes[::-1]}
    return abs(correlation(phases, axis_of.get(SUBCARRIER))), abs(correlation(phases, axis_of.get(SAMPLE)))


def _may_be_swapped(array: Stored, roles: Roles, along_frequency: float, along_samples: float) -> bool:
    """Whether the data suggest that the supposed samples are the subcarriers."""
    count = size_of(SUBCARRIER, array.shape, roles)
    samples = (axis for axis in array.long_axes if roles[axis] == SAMPLE)
    if not along_samples < ROUGH and any(has_empty_guards(array, axis) for axis in samples):
        return True
    if not along_samples > SMOOTH:
        return False
    if along_frequency < (SMOOTH if count < _FEW else ROUGH):
        return True
    if _cells_are_samples(array, roles):
        return False
    # Both are smooth, so one is time. Within a slot, time is the smoother.
    smoother, rougher = (
        2 * (1 - along_frequency) < 1 - along_samples,
        1 - along_frequency > 2 * (1 - along_samples),
    )
    own = _MATLAB_ORDER if array.from_matlab else _NUMPY_ORDER
    if _follows(array, roles, own):
        return smoother and count == _SYMBOLS_IN_A_SLOT[-1]
    if count in _SYMBOLS_IN_A_SLOT:
        return not rougher
    usual = [_NUMPY_ORDER] if array.from_matlab else [_MATLAB_ORDER, _MATLAB_ORDER[::-1]]
    has_spare_axes = len(array.shape) > len(array.long_axes)
    return smoother and (has_spare_axes or not _follows(array, roles, *usual))


def _directions_confirm(array: Stored, roles: Roles, expected: Expected) -> bool:
    """Whether each axis behaves as its role says, by measures that noise and free phases do not upset."""
    rows = first_rows(Arranged(array, roles))
    if len(rows) == 0 or rows.shape[:-2] == (1,):
        return False
    along_frequency = direction_likeness(rows, -1)
    rivals = [2 * direction_likeness(rows, 0)] if rows.ndim == 3 or len(rows) == rows.shape[-1] else []
    if not expected.sizes or rows.shape[-1] == rows.shape[-2]:
        rivals.append(direction_likeness(rows.swapaxes(-1, -2), -1))
    if along_frequency <= max([_ABOVE_CHANCE, *rivals]):
        return False
    if rows.ndim == 5 and value_likeness(rows, 2) > max(0.95, value_likeness(rows, 1)):
        return False  # time may follow the UE's antennas
    # One user along the first axis, and several along the second.
    return not (rows.ndim > 3 and rows.shape[1] > 1 and beam_likeness(rows, 0) > 0.7 > beam_likeness(rows, 1))


def _ask(array: Stored, readings: list[Roles]) -> CsifbError:
    offers = list(dict.fromkeys(spell(array, roles) for roles in readings))[:_MOST_OFFERED]
    return CsifbError(f"the axes of {array} are ambiguous: use --axes {' or '.join(offers)}")


def _swapped(roles: Roles) -> Roles:
    return tuple({SAMPLE: SUBCARRIER, SUBCARRIER: SAMPLE}.get(role, role) for role in roles)


def _choose(array: Stored, readings: list[Roles], expected: Expected) -> tuple[Roles, str | None]:
    """The best reading, and why it is in doubt if it is."""

    def disputed(role: str) -> bool:
        return len({roles.index(role) for roles in readings if role in roles}) > 1

    best = readings[0]
    is_conventional = _follows(array, best, _NUMPY_ORDER, _MATLAB_ORDER)
    if disputed(COMPLEX):
        raise _ask(array, readings)
    along_frequency, along_samples = _smoothness(array, best)
    if disputed(SUBCARRIER) and _may_be_swapped(array, best, along_frequency, along_samples):
        raise _ask(array, [_swapped(best), *readings])
    if not is_conventional and not _cells_are_samples(array, best):
        return best, f"hold {expected} only in an unusual order, so they are read"
    is_confirmed = along_frequency > SMOOTH and (along_samples < ROUGH or _cells_are_samples(array, best))
    may_be_narrowband = expected.num_subcarriers is None and along_frequency < ROUGH  # users as columns
    needs_proof = not is_confirmed and (len(readings) > 1 or may_be_narrowband)
    if disputed(ANTENNA) or (needs_proof and not _directions_confirm(array, best, expected)):
        return best, "are ambiguous, so they are read by convention"
    return best, None


def guess_axes(array: Stored, expected: Expected, warn: Warn) -> tuple[Stored, Roles]:
    doubt: str | None
    if (roles := _in_trains_order(array, expected)) is not None:
        along_frequency, along_samples = _smoothness(array, roles)
        if expected.num_subcarriers is None and along_frequency < ROUGH and along_samples > SMOOTH:
            raise _ask(array, [_swapped(roles), roles])
        doubt = None if _directions_confirm(array, roles, expected) else "are read in train's order,"
    elif _has_cells_with_ue_antennas(array, expected):
        roles, doubt = MATLAB_ORDERS[4], "are read with UE antennas first,"
    elif readings := _readings(array, expected):
        roles, doubt = _choose(array, readings, expected)
    else:
        return guess_flat(array, expected, warn)
    if doubt is not None:
        warn(f"the axes of {array} {doubt} as {spell(array, roles)}. Use --axes to confirm or change that")
    return array, roles
