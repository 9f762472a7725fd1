"""What a model holds, and the column headings that tables of results share."""

from collections.abc import Sequence
from typing import Any

from csifb_kernel import Model

PERFECT = "perfect"
MATCHING = (
    "The bits that the model needs for the quality that a baseline has at each length, and that the "
    "baseline needs for the model's. A dash is a quality that one never reaches, or a length that the "
    "baseline lacks."
)
BY_NEED = (
    "Each report is as long as it needs. The last two columns give the fixed length that has the same mean "
    "quality, and the same 5th percentile. A dash is a quality that no fixed length reaches."
)
# key: heading, format
COLUMNS = {
    "used_bits": ("bits sent", ""),
    "mean_bits": ("mean bits", ".1f"),
    "nmse_db": ("NMSE (dB)", ".2f"),
    "nmse_median_db": ("median (dB)", ".2f"),
    "nmse_db_p5": ("5th percentile (dB)", ".2f"),
    "aligned_nmse_db": ("aligned NMSE (dB)", ".2f"),
    "aligned_nmse_db_p5": ("5th percentile (dB)", ".2f"),
    "rho": ("rho", ".3f"),
    "sgcs": ("SGCS", ".3f"),
    "sgcs_p5": ("5th percentile", ".3f"),
    "ber": ("BER", ".2e"),
    "sum_rate": ("sum rate", ".1f"),
    "throughput": ("throughput", ".2f"),
    "sgcs_by_layer": ("SGCS by layer", ".3f"),
    "fixed_bits_for_mean": ("fixed, same mean", ""),
    "fixed_bits_for_p5": ("fixed, same 5th percentile", ""),
    "rival_bits": ("baseline sends", ""),
    "model_bits_to_match": ("model needs", ""),
    "bits_to_match": ("baseline needs", ""),
}


def _cell(value: Any, spec: str) -> str:
    if isinstance(value, list):
        return " ".join(_cell(item, spec) for item in value)
    return "-" if value is None else format(value, spec)


def tabulate(rows: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Headings and text cells, for the keys of the first row."""
    columns = {key: COLUMNS.get(key, (key.replace("_", " "), "")) for key in rows[0]}
    cells = [
        [_cell(row[key], spec) if key in row else "" for key, (_, spec) in columns.items()] for row in rows
    ]
    return [heading for heading, _ in columns.values()], cells


def usual_lengths(model: Model, shortest: int = 0) -> list[int]:
    """Up to four lengths, halving from the longest."""
    return sorted({max(model.min_bits, shortest, model.max_bits >> halvings) for halvings in range(4)})


def describe(model: Model, lengths: Sequence[int]) -> dict[str, Any]:
    return {
        "codec": model.codec,
        "array": list(model.array),
        "shape": list(model.shape),
        "min_bits": model.min_bits,
        "max_bits": model.max_bits,
        "subband": model.subband,
        "max_rank": model.max_rank or None,
        "fingerprint": model.fingerprint,
        "file_bytes": len(model.to_bytes()),
        "section_bytes": dict(model._section_bytes),
        **model._codec.describe(list(lengths)),
    }
