"""A model's evaluation: which schemes are compared under which conditions, and the results as rows."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Model
from csifb_kernel._errors import whole_number

from .._channels.blocks import ChannelSet
from .._channels.eigenvectors import is_set_of_layers
from .._channels.prediction import Prediction
from .._progress import Tracker, silent
from . import schemes
from .conditions import NUM_USERS, Conditions, sample_of
from .curves import BER_SNR_DB, RATE_SNR_DB, THROUGHPUT_SNR_DB, Curve, Point, Row, measure
from .description import COLUMNS, PERFECT
from .lineup import Lineup, Scheme, name_of, shortest_length

_VARIANT_NAMES = {"separate": "separate reports", "held": "no prediction", "fixed": "fixed length"}
_FIXED_STEPS_PER_OCTAVE = 2  # of the fixed lengths, between which a match is interpolated
_ALIGNING_NOTE = (
    "The NMSE is mostly an error of common phase or timing. If those are new in each packet, as in many "
    "captures, no scheme can know them for a later one, and the NMSE is up to +3 dB. Beamforming needs "
    "neither, so use the aligned NMSE, which takes both out of each report. The other metrics ignore them."
)


def _need_aligning(own: Curve, baselines: Mapping[str, Curve]) -> bool:
    """The variant without prediction does not count, as its phase lags for any user who moves."""
    return any(curve.needs_aligning for curve in (own, *baselines.values()))


def _sent_bits(row: Row) -> int | None:
    bits: int | None = row.get("used_bits", round(row.get("mean_bits") or row["bits"]))
    return bits


@dataclass(frozen=True)
class Evaluation:
    lineup: Lineup
    own: Curve
    variants: dict[str, Curve]  # the same model with one thing left out, by JSON key
    against: dict[str, Curve]
    perfect: Point
    protocol: Row
    notes: list[str]

    @property
    def _p5_key(self) -> str:
        """That of the quality by which fixed lengths are matched."""
        return f"{self.own.measure_with(self.variants.get('fixed', self.own))}_p5"

    def needs(self) -> list[Row]:
        """With lengths by need: for each limit, what was sent and the fixed lengths that are as good."""
        if not (fixed := self.variants.get("fixed")):
            return []
        return [
            {key: row[key] for key in ("bits", "mean_bits", self._p5_key)}
            | {
                "fixed_bits_for_mean": fixed.bits_to_match(self.own, row["bits"]),
                "fixed_bits_for_p5": fixed.bits_to_match(self.own, row["bits"], Point.worst_error_db),
            }
            for row in self.own.rows()
        ]

    def compared(self, baseline: Curve) -> list[Row]:
        """A baseline's rows, with every key of the model's, and what each needs to match the other."""
        blank = dict.fromkeys(["bits", *next(iter(self.own.best.values())).summary()])
        return [
            {
                **blank,
                **row,
                "bits_to_match": baseline.bits_to_match(self.own, row["bits"]),
                "model_bits_to_match": self.own.bits_to_match(baseline, row["bits"]),
            }
            for row in baseline.rows()
        ]

    def named(self, own_name: str) -> dict[str, Curve]:
        """Every scheme under a name of its own, the model's first."""
        variants = [(_VARIANT_NAMES[key], curve) for key, curve in self.variants.items()]
        named: dict[str, Curve] = {}
        for name, curve in [(own_name, self.own), *variants, *self.against.items()]:
            while name in named or name == PERFECT:
                name += "'"
            named[name] = curve
        return named

    def table(self, own_name: str) -> list[Row]:
        """The schemes side by side at each length, then perfect knowledge."""
        named = self.named(own_name)
        rows = [
            {"feedback": name, **row}
            for group in zip(*(curve.rows() for curve in named.values()), strict=True)
            for name, row in zip(named, group, strict=True)
        ]
        has_sizes = any("used_bits" in row for row in rows)  # Type II may send fewer bits than it is allowed
        rows = [row | {"used_bits": _sent_bits(row) if "sgcs" in row else None} for row in rows]
        rows.append({"feedback": "", "bits": PERFECT, **self.perfect.summary()})
        unused = {
            "feedback": len(named) == 1,
            "used_bits": not has_sizes or "max_error" in self.protocol,  # the mean bits then say it
            "aligned_nmse_db": not _need_aligning(self.own, self.against),
            "sgcs_by_layer": self.protocol["rank"] == 1,
            **{key: key != self._p5_key for key in COLUMNS if key.endswith("_p5")},
        }
        keys = [
            key
            for key in ("bits", "feedback", *COLUMNS)
            if not unused.get(key) and any(key in row for row in rows)
        ]
        return [{key: row.get(key) for key in keys} for row in rows]

    def matches(self, own_name: str) -> list[Row]:
        """For each baseline and length, the bits that each side needs for the other's quality."""
        return [
            {"against": name, "bits": row["bits"], "rival_bits": _sent_bits(row)}
            | {key: row[key] for key in ("model_bits_to_match", "bits_to_match")}
            | {"measure": COLUMNS[self.own.measure_with(baseline)][0]}
            for name, baseline in list(self.named(own_name).items())[1:]
            if baseline is not self.variants.get("fixed")  # which `needs` matches
            for row in self.compared(baseline)
        ]

    def summary(self) -> Row:
        rows: Row = {"results": self.own.rows()}
        for row, matched in zip(rows["results"], self.needs(), strict=False):
            row |= matched
        rows |= {key: self.compared(curve) for key, curve in self.variants.items()}
        if self.against:
            rows["against"] = {name: self.compared(curve) for name, curve in self.against.items()}
        return rows | {"perfect": self.perfect.summary(), **self.protocol, "notes": self.notes}


def _check_lengths(model: Model, rank: int | None, lengths: Sequence[int]) -> None:
    shortest = shortest_length(model, rank)
    if shortest > model.max_bits:
        raise CsifbError(
            f"rank {rank} takes {shortest} bits, and the model has {model.max_bits}: "
            "choose a lower rank, or train with more --max-bits"
        )
    what = f"for this model at rank {rank}, --bits" if rank else "for this model, --bits"
    for bits in lengths:
        whole_number(what, bits, shortest, model.max_bits)


def _other_model(name: str, other: Model, conditions: Conditions) -> Curve:
    try:
        separate = schemes.of_model(other, conditions, stream=False)
    except CsifbError as error:
        raise CsifbError(f"{name}: {error}") from None
    try:
        return schemes.of_model(other, conditions) if conditions.stream else separate
    except CsifbError:
        return dataclasses.replace(separate, note=f"{name} cannot stream, so it sends separate reports.")


def _curve(name: str, scheme: Scheme, lineup: Lineup, sample: np.ndarray, conditions: Conditions) -> Curve:
    if isinstance(scheme, Model):
        return _other_model(name, scheme, conditions)
    if callable(scheme):
        return schemes.of_function(name, scheme, conditions)
    return schemes.type_ii(lineup.array_for("Type II"), sample, conditions)


def _model_and_variants(model: Model, conditions: Conditions) -> dict[str, Curve]:
    curves = {"own": schemes.of_model(model, conditions)}
    if conditions.stream:
        curves["separate"] = schemes.of_model(model, conditions, stream=False)
    if conditions.prediction:
        curves["held"] = dataclasses.replace(schemes.of_model(model, conditions), skips_predictor=True)
    if conditions.max_error is not None:
        curves["fixed"] = schemes.of_model(
            model, conditions, steps_per_octave=_FIXED_STEPS_PER_OCTAVE, max_error=None
        )
    return curves


def _own_and_variants(lineup: Lineup, channels: ChannelSet, conditions: Conditions) -> dict[str, Curve]:
    """The scheme to score as "own", and the same with one thing left out. It must have every length."""
    scheme = lineup.own
    if isinstance(scheme, Model):
        curves = _model_and_variants(scheme, conditions)  # what it lacks is refused first
        conditions.check(channels)
        _check_lengths(scheme, conditions.rank, conditions.lengths)
        return curves
    conditions.check(channels)
    build = partial(_curve, name_of(scheme), scheme, lineup, sample_of(channels), conditions)
    curves = {"own": build()}
    shortest = min(point.bits for point in curves["own"].points)
    whole_number(f"for {name_of(scheme)}, each of bits", min(conditions.lengths), shortest)
    if conditions.prediction:
        curves["held"] = dataclasses.replace(build(), skips_predictor=True)
    return curves


def _notes(own: Curve, sample: np.ndarray, num_users: int) -> Iterator[str]:
    conditions, num_ue_antennas = own.conditions, sample.shape[1]
    if not own.whole_channels:
        yield "NMSE is left out: a precoder model reports each subband's direction, not its phase or gain."
    if num_ue_antennas > 1 and conditions.rank is None:
        yield f"Each of the {num_ue_antennas} UE antennas counts as a user of its own."
    elif num_ue_antennas > 1:
        yield (
            f"The rank is {conditions.rank}, with {num_ue_antennas} UE antennas. "
            "rho, BER and the sum rate are the first layer's."
        )
    if conditions.rank is not None and is_set_of_layers(sample):
        yield (
            "Rows that are orthogonal and equally strong are taken as layers, in the order given. "
            "They carry no gains, so the throughput counts all layers as equally strong."
        )
        if conditions.snr_db is not None:
            yield (
                "The noise is added to each layer, and the layers are then made orthogonal again, in order. "
                "That is not the error of layers found in a channel of this SNR: for that, pass the channels."
            )
    if conditions.delay:
        later = f"{conditions.delay} report{'s' * (conditions.delay > 1)}"
        yield (
            f"Each report is scored against the channel {later} later, "
            "which perfect knowledge knows. The scores include a user's first reports, "
            "while the predictor settles."
        )
    if num_users < NUM_USERS:
        reason = f"there are too few channels or antennas for {NUM_USERS}"
        yield f"The sum rate is for {num_users} users: {reason}."


def _protocol(conditions: Conditions, perfect: Point) -> Row:
    return {
        **{key: getattr(conditions, key) for key in ("snr_db", "subband", "stream", "refresh", "loss")},
        **dataclasses.asdict(conditions.receiver),
        "rank": conditions.rank or 1,
        **({} if conditions.max_error is None else {"max_error": conditions.max_error}),
        "ahead": conditions.delay if conditions.prediction else None,
        "unacknowledged": not conditions.ue_learns_of_losses,
        "samples": perfect["rho"].size,
        "users": perfect.num_users,
        "sum_rate_snr_db": RATE_SNR_DB,
        "ber_snr_db": BER_SNR_DB,
        "throughput_snr_db": THROUGHPUT_SNR_DB,
    }


def evaluate(
    scheme: Scheme,
    channels: ChannelSet,
    lengths: int | Iterable[int] | None = None,
    *,
    against: Mapping[str, Scheme] = {},
    track: Tracker = silent,
    array: tuple[int, int] | None = None,
    subband: int | None = None,
    rank: int | None = None,
    ahead: float | None = None,
    max_error: float | None = None,
    **options: Any,
) -> Evaluation:
    """`options` are fields of `Conditions`."""
    lineup = Lineup(scheme, against, tuple(channels.shape[-2:]), array)
    rank = lineup.rank(rank)
    conditions = Conditions(
        lineup.lengths(lengths, rank, by_need=max_error is not None),
        subband=lineup.subband(subband),
        rank=rank,
        prediction=None if ahead is None else Prediction(lineup.model_for_predictor(), ahead),
        max_error=max_error,
        **options,
    )
    variants = _own_and_variants(lineup, channels, conditions)
    own, sample = variants.pop("own"), sample_of(channels)
    baselines = {name: _curve(name, other, lineup, sample, conditions) for name, other in against.items()}

    perfect = measure([own, *variants.values(), *baselines.values()], channels, track)
    notes = list(_notes(own, sample, perfect.num_users))
    notes += dict.fromkeys(curve.note for curve in (own, *baselines.values()) if curve.note)
    notes += [_ALIGNING_NOTE] * _need_aligning(own, baselines)
    return Evaluation(lineup, own, variants, baselines, perfect, _protocol(conditions, perfect), notes)
