"""What the two numbers of an entry are: real and imaginary, or an amplitude and a phase."""

import math

import numpy as np

from csifb_kernel import CsifbError

from ..._channels.meaning import NO_PHASE, are_magnitudes
from ..stored import Stored, Warn, join_parts

AMPLITUDE, DB, PHASE, DEGREES, TURNS = "amplitude", "db", "phase", "degrees", "turns"
Parts = tuple[str, str]
CARTESIAN: Parts = ("real", "imag")
_HALF_TURN = {PHASE: math.pi, DEGREES: 180, "half-turns": 1, TURNS: 0.5}
_PAIRS = [CARTESIAN, *((size, turn) for size in (AMPLITUDE, DB) for turn in _HALF_TURN)]
_LEAST_ENTRIES = 64


def parse_parts(text: str) -> Parts:
    words = tuple(text.lower().replace(",", " ").split()) if isinstance(text, str) else ()
    for parts in _PAIRS:
        if words in (parts, parts[::-1]):
            return parts if words == parts else parts[::-1]
    raise CsifbError(
        f"{text!r} does not name two parts: write --parts real,imag or amplitude,phase in the file's order, "
        "with db for an amplitude in dB, and degrees, half-turns or turns for a phase not in radians"
    )


def to_complex(pairs: np.ndarray, parts: Parts) -> np.ndarray:
    """`pairs` holds the first part as its real part, and the second as its imaginary part."""
    if parts == CARTESIAN:
        return pairs
    named = dict(zip(parts, (pairs.real, pairs.imag), strict=True))
    if "real" in named:
        return join_parts(named["real"], named["imag"])
    with np.errstate(all="ignore"):  # channels that are not finite are named later
        amplitude = named[AMPLITUDE] if AMPLITUDE in named else 10 ** (named[DB] / 20)
        phase = next(named[unit] * (math.pi / half) for unit, half in _HALF_TURN.items() if unit in named)
        return join_parts(amplitude * np.cos(phase), amplitude * np.sin(phase))


def _fills_a_turn(values: np.ndarray, half_turn: float) -> bool:
    """Wrapped phases crowd up to two hard edges, where noise-like numbers thin out."""
    for centre in (0, half_turn):
        place = (values - centre) / half_turn
        if 0.95 < np.abs(place).max() < 1.001 and min(np.mean(place > 0.8), np.mean(place < -0.8)) > 0.025:
            return True
    return False


def _wrapped_unit(values: np.ndarray) -> str | None:
    return next((unit for unit, half_turn in _HALF_TURN.items() if _fills_a_turn(values, half_turn)), None)


def _is_lopsided(first: np.ndarray, second: np.ndarray) -> bool:
    """Scatter is equal in a real and an imaginary part."""
    return not 2 / 3 * first.std() < second.std() < 3 / 2 * first.std()


def _as_unwrapped(size: np.ndarray, turn: np.ndarray) -> Parts | None:
    size_steps, turn_steps = np.diff(size), np.diff(turn)
    if np.ptp(turn) < 2 * math.pi or not 0 < np.abs(turn_steps).max(initial=0) < 1.001 * math.pi:
        return None
    starts_wrapped = 0.7 * math.pi < np.abs(turn[..., 0]).max() < 1.001 * math.pi
    if starts_wrapped and size.min() < 0 and size_steps.std() > 3 * turn_steps.std():
        return DB, PHASE
    is_amplitude = size.min() >= 0 and (starts_wrapped or size.min() < 0.3 * size.mean())
    is_lopsided = _is_lopsided(size, turn) or _is_lopsided(size_steps, turn_steps)
    return (AMPLITUDE, PHASE) if is_amplitude and is_lopsided else None


def _as_polar(size: np.ndarray, turn: np.ndarray) -> Parts | None:
    modulus = np.hypot(size, turn)
    if modulus.std() < 0.1 * modulus.mean() and 0 <= size.min() < 0.5 * size.mean():
        return None  # a line of sight, turning
    unit = None if _wrapped_unit(size) else _wrapped_unit(turn)
    if unit == TURNS and np.median(size) > 0.35 * size.max():
        return None  # parts that were scaled to lie from 0 to 1
    if unit and size.min() >= 0:
        return AMPLITUDE, unit
    return (DB, unit) if unit in (PHASE, DEGREES) else _as_unwrapped(size, turn)


def find_polar(pairs: np.ndarray) -> Parts | None:
    if pairs.size < _LEAST_ENTRIES:
        return None
    with np.errstate(all="ignore"):
        forward, backward = _as_polar(pairs.real, pairs.imag), _as_polar(pairs.imag, pairs.real)
    return forward or (backward and backward[::-1])


def refuse_if_polar(name: str, probe: np.ndarray) -> None:
    if parts := find_polar(probe):
        raise CsifbError(
            f"{name} looks like amplitude and phase, not real and imaginary parts: "
            f"add --parts {','.join(parts)}, or --parts real,imag if it is not"
        )


def are_twin_magnitudes(pairs: np.ndarray) -> bool:
    """It takes many different channels to tell, as the parts of a few can be skewed by chance."""
    with np.errstate(all="ignore"):
        is_varied = len(pairs) >= 8 and pairs.mean(axis=0).var() < pairs.var() / 4
    return bool(is_varied) and are_magnitudes(pairs.real) and are_magnitudes(pairs.imag)


def no_phase(array: Stored) -> CsifbError:
    return CsifbError(f"{array} looks like {NO_PHASE}. If it holds something else, name its axes with --axes")


def with_units(name: str, parts: Parts, probe: np.ndarray, warn: Warn) -> Parts:
    """Names say which part is the amplitude, but seldom in what unit either is."""
    way = 1 if parts[0] in (AMPLITUDE, DB) else -1
    (size, turn), (sizes, turns) = parts[::way], (probe.real, probe.imag)[::way]
    size = DB if sizes.min() < 0 else size
    turn = turn if turn != PHASE else _wrapped_unit(turns) or PHASE
    found = (size, turn) if way == 1 else (turn, size)
    if found != parts or (turn == PHASE and np.abs(turns).max() > 2.001 * math.pi):
        warn(f"{name} is read with --parts {','.join(found)}. Use that option to confirm or change the units")
    return found
