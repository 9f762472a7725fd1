"""The results as rows to print."""

from . import intervals
from .intervals import Interval
from .points import LENGTHS, OURS, SCHEMES, TYPE2, Results, at


def _plus_minus(interval: Interval, form: str) -> str:
    return f"{interval.value:{form}} ± {(interval.high - interval.low) / 2:{form.lstrip('+')}}"


def throughputs(results: Results, bits: int, snr_db: int) -> dict[str, str]:
    """Each scheme's mean at one setting, and our gains over Type II where it has that length."""
    found = {scheme: results.get(at(scheme, bits, snr_db)) for scheme in SCHEMES}
    row = {"bits": str(bits), "SNR (dB)": str(snr_db)}
    for scheme, drops in found.items():
        row[scheme] = "" if drops is None else _plus_minus(intervals.mean(drops), ".2f")
    for scheme in OURS:
        gain = None if found[TYPE2] is None else intervals.gain_percent(found[scheme], found[TYPE2])
        row[f"{scheme} gain (%)"] = _plus_minus(gain, "+.1f") if gain else ""
    return row


def equal_length(results: Results, scheme: str, type2_bits: int) -> Interval:
    curve = [results[at(scheme, bits)] for bits in LENGTHS]
    return intervals.bits_needed(results[at(TYPE2, type2_bits)], LENGTHS, curve)


def _length(bits: float) -> str:
    return {LENGTHS[0]: "≤", LENGTHS[-1]: "≥"}.get(round(bits), "") + str(round(bits))


def equal_lengths(results: Results, type2_bits: int) -> dict[str, str]:
    found = {scheme: map(_length, equal_length(results, scheme, type2_bits)) for scheme in OURS}
    return {TYPE2: str(type2_bits)} | {scheme: "{} ({} to {})".format(*found[scheme]) for scheme in OURS}
