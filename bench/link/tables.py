"""The results as rows to print."""

from . import intervals
from .intervals import Interval
from .points import BOUNDS, CODED, LENGTHS, Case, Results, at

# Each heading's scheme and baseline. The gains of "predictor" and "codec" multiply to that of "both".
COMPARISONS = {
    "separate": ("csifb", "type2"),
    "stream": ("stream", "type2"),
    "predictor": ("type2_predicted", "type2"),
    "codec": ("predicted", "type2_predicted"),
    "both": ("predicted", "type2"),
}


def _plus_minus(interval: Interval, form: str) -> str:
    return f"{interval.value:{form}} ± {(interval.high - interval.low) / 2:{form.lstrip('+')}}"


def _setting(case: Case, bits: int) -> dict[str, str]:
    return {
        "cell": case.cell,
        "SNR, dB": str(case.snr_db),
        "lost, %": str(case.loss_percent),
        "bits": str(bits),
    }


def throughputs(results: Results, case: Case, bits: int) -> dict[str, str]:
    measured = (scheme for scheme in BOUNDS + CODED if at(case, scheme, bits) in results)
    means = {scheme: intervals.mean(results[at(case, scheme, bits)]) for scheme in measured}
    return _setting(case, bits) | {scheme: _plus_minus(mean, ".2f") for scheme, mean in means.items()}


def gains(results: Results, case: Case, bits: int) -> dict[str, str]:
    row = _setting(case, bits)
    for heading, pair in COMPARISONS.items():
        gain = intervals.gain_percent(*(results[at(case, scheme, bits)] for scheme in pair))
        row[heading] = _plus_minus(gain, "+.1f")
    return row


def _length(bits: Interval) -> str:
    """An interval that runs past the measured lengths gives only a bound."""
    is_below, is_above = round(bits.low) == LENGTHS[0], round(bits.high) == LENGTHS[-1]
    if is_below:
        return "unknown" if is_above else f"≤{bits.high:.0f}"
    return f"≥{bits.low:.0f}" if is_above else _plus_minus(bits, ".0f")


def equal_lengths(results: Results, case: Case, bits: int) -> dict[str, str]:
    """What each scheme needs for the throughput that its baseline has with `bits`."""
    row = _setting(case, bits)
    for heading, (scheme, baseline) in COMPARISONS.items():
        curve = [results[at(case, scheme, length)] for length in LENGTHS]
        row[heading] = _length(intervals.bits_needed(results[at(case, baseline, bits)], LENGTHS, curve))
    return row
