"""A model's evaluation: which schemes are compared under which conditions, and the results as rows."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Model
from csifb_kernel._errors import whole_number

from .._channels.blocks import ChannelSet
from .._channels.eigenvectors import is_set_of_layers
from .._channels.prediction import Prediction
from .._progress import Tracker, silent
from . import schemes
from .conditions import DEFAULT_SUBBAND, NUM_USERS, Conditions, sample_of
from .curves import BER_SNR_DB, RATE_SNR_DB, THROUGHPUT_SNR_DB, Curve, Point, Row, measure
from .description import COLUMNS, PERFECT, usual_lengths

_VARIANT_NAMES = {"separate": "separate reports", "held": "no prediction"}


@dataclass(frozen=True)
class Evaluation:
    own: Curve
    variants: dict[str, Curve]  # the same model with one thing left out, by JSON key
    against: dict[str, Curve]
    perfect: Point
    protocol: Row
    notes: list[str]

    def compared(self, baseline: Curve) -> list[Row]:
        """A baseline's rows, with every key of the model's, and what each needs to match the other."""
        blank = dict.fromkeys(self.own.rows()[0])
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
        rows.append({"feedback": "", "bits": PERFECT, **self.perfect.summary()})
        unused = {"feedback": len(named) == 1, "sgcs_by_layer": self.protocol["rank"] == 1}
        keys = [
            key
            for key in ("bits", "feedback", *COLUMNS)
            if not unused.get(key) and any(key in row for row in rows)
        ]
        return [{key: row.get(key) for key in keys} for row in rows]

    def matches(self, own_name: str) -> list[Row]:
        """For each baseline and length, the bits that each side needs for the other's quality."""
        return [
            {"against": name, "bits": row["bits"], "rival_bits": row.get("used_bits", row["bits"])}
            | {key: row[key] for key in ("model_bits_to_match", "bits_to_match")}
            | {"measure": COLUMNS[self.own.measure_with(baseline)][0]}
            for name, baseline in list(self.named(own_name).items())[1:]
            for row in self.compared(baseline)
        ]

    def summary(self) -> Row:
        rows: Row = {"results": self.own.rows()}
        rows |= {key: self.compared(curve) for key, curve in self.variants.items()}
        if self.against:
            rows["against"] = {name: self.compared(curve) for name, curve in self.against.items()}
        return rows | {"perfect": self.perfect.summary(), **self.protocol, "notes": self.notes}


def _check_lengths(model: Model, rank: int | None, lengths: Sequence[int]) -> None:
    shortest = schemes.shortest_length(model, rank)
    if shortest > model.max_bits:
        raise CsifbError(
            f"rank {rank} takes {shortest} bits, and the model has {model.max_bits}: "
            "choose a lower rank, or train with more --max-bits"
        )
    what = f"for this model at rank {rank}, --bits" if rank else "for this model, --bits"
    for bits in lengths:
        whole_number(what, bits, shortest, model.max_bits)


def _other_model(name: str, other: Model, model: Model, conditions: Conditions) -> Curve:
    if other.shape != model.shape:
        raise CsifbError(
            f"{name} is for channels of {other.shape}, and the model for {model.shape}: "
            "compare models with the same antennas and subcarriers"
        )
    try:
        separate = schemes.separate(other, conditions)
    except CsifbError as error:
        raise CsifbError(f"{name}: {error}") from None
    try:
        return schemes.streamed(other, conditions) if conditions.stream else separate
    except CsifbError:
        return dataclasses.replace(separate, note=f"{name} cannot stream, so it sends separate reports.")


def _notes(model: Model, sample: np.ndarray, conditions: Conditions, num_users: int) -> Iterator[str]:
    num_ue_antennas = sample.shape[1]
    if model.subband is not None:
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
        "ahead": conditions.delay if conditions.prediction else None,
        "unacknowledged": not conditions.ue_learns_of_losses,
        "samples": perfect["rho"].size,
        "users": perfect.num_users,
        "sum_rate_snr_db": RATE_SNR_DB,
        "ber_snr_db": BER_SNR_DB,
        "throughput_snr_db": THROUGHPUT_SNR_DB,
    }


def evaluate(
    model: Model,
    channels: ChannelSet,
    lengths: Sequence[int] | None = None,
    *,
    against: Mapping[str, Model | None] = {},
    track: Tracker = silent,
    subband: int | None = None,
    rank: int | None = None,
    ahead: float | None = None,
    **options: Any,
) -> Evaluation:
    """`against` maps names to other models, or to None for Type II. `options` are fields of `Conditions`."""
    subband = min(subband or model.subband or DEFAULT_SUBBAND, channels.shape[-1])
    if rank is None and all(one.subband for one in (model, *against.values()) if one):
        rank = 1
    lengths = lengths or usual_lengths(model, schemes.shortest_length(model, rank))
    prediction = None if ahead is None else Prediction(model, ahead)
    conditions = Conditions(lengths, subband=subband, rank=rank, prediction=prediction, **options)

    scheme = schemes.streamed if conditions.stream else schemes.separate
    variants = {"separate": schemes.separate(model, conditions)} if conditions.stream else {}
    own = scheme(model, conditions)
    if prediction:
        variants["held"] = dataclasses.replace(
            scheme(model, conditions), front_end=lambda trial: trial.unpredicted
        )
    conditions.check(channels)
    _check_lengths(model, rank, lengths)
    sample = sample_of(channels)
    baselines = {
        name: _other_model(name, other, model, conditions)
        if other
        else schemes.type_ii(model.array, sample, conditions)
        for name, other in against.items()
    }

    perfect = measure([own, *variants.values(), *baselines.values()], channels, track)
    notes = list(_notes(model, sample, conditions, perfect.num_users))
    notes += [curve.note for curve in baselines.values() if curve.note]
    return Evaluation(own, variants, baselines, perfect, _protocol(conditions, perfect), notes)
