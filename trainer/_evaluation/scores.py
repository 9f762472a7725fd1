"""A model's evaluation: which ways are compared under which conditions, and the results as rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from csifb_kernel import CsifbError, Model

from .._channels.blocks import ChannelSet, as_sequences
from .._channels.receiver import PERFECT as PERFECT_RECEIVER
from .._channels.receiver import Receiver
from .._progress import Tracker, silent
from .conditions import DEFAULT_SUBBAND, Conditions
from .description import COLUMNS, PERFECT, usual_lengths
from .outcomes import NUM_USERS, Outcome, score
from .tally import BER_SNR_DB, RATE_SNR_DB, THROUGHPUT_SNR_DB, Scores
from .ways import Separate, Streamed, TypeII, Way

Row = dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    own: Outcome
    separate: Outcome | None  # what a stream is held against
    against: dict[str, Outcome]
    perfect: Scores
    protocol: Row
    notes: list[str]

    def compared(self, rival: Outcome) -> list[Row]:
        """A rival's rows, with every key of the model's, and what each needs to match the other."""
        blank = dict.fromkeys(self.own.rows()[0])
        return [
            blank
            | row
            | {
                "bits_to_match": rival.bits_to_match(self.own, row["bits"]),
                "model_bits_to_match": self.own.bits_to_match(rival, row["bits"]),
            }
            for row in rival.rows()
        ]

    def named(self, own_name: str) -> dict[str, Outcome]:
        """Every way under a name of its own, the model's first."""
        baseline = [("separate reports", self.separate)] if self.separate else []
        named: dict[str, Outcome] = {}
        for name, outcome in [(own_name, self.own), *baseline, *self.against.items()]:
            while name in named or name == PERFECT:
                name += "'"
            named[name] = outcome
        return named

    def table(self, own_name: str) -> list[Row]:
        """The ways side by side at each length, then perfect knowledge."""
        named = self.named(own_name)
        rows = [
            {"feedback": name, **row}
            for group in zip(*(outcome.rows() for outcome in named.values()), strict=True)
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
        """For each rival and length, the bits that each side needs for the other's quality."""
        return [
            {"against": name, "bits": row["bits"], "rival_bits": row.get("used_bits", row["bits"])}
            | {key: row[key] for key in ("model_bits_to_match", "bits_to_match")}
            | {"measure": COLUMNS[self.own.measure_with(rival)][0]}
            for name, rival in list(self.named(own_name).items())[1:]
            for row in self.compared(rival)
        ]

    def summary(self) -> Row:
        rows: Row = {"results": self.own.rows()}
        if self.separate:
            rows["separate"] = self.compared(self.separate)
        if self.against:
            rows["against"] = {name: self.compared(rival) for name, rival in self.against.items()}
        return rows | {"perfect": self.perfect.summary(), **self.protocol, "notes": self.notes}


def _rival(name: str, rival: Model | None, model: Model, conditions: Conditions, notes: list[str]) -> Way:
    if rival is None:
        peer = TypeII(model.array, model.shape[1], conditions)
        notes.append(
            f"Type II takes the ports for two polarisations of {model.array[0] // 2} x {model.array[1]}, one "
            f"in each half. Its settings take {min(peer.ladder())} to {max(peer.ladder())} bits."
        )
        return peer
    if rival.shape != model.shape:
        raise CsifbError(
            f"{name} is for channels of {rival.shape}, and the model for {model.shape}: "
            "compare models with the same antennas and subcarriers"
        )
    try:
        separate = Separate(rival, conditions.rank)
    except CsifbError as error:
        raise CsifbError(f"{name}: {error}") from None
    try:
        return Streamed(rival, conditions.rank, conditions.refresh) if conditions.stream else separate
    except CsifbError:
        notes.append(f"{name} cannot stream, so it sends separate reports.")
        return separate


def _notes(model: Model, channels: ChannelSet, conditions: Conditions, num_users: int) -> list[str]:
    num_ue_antennas = as_sequences(channels.shape)[2]
    notes = {
        "NMSE is left out: a precoder model reports each subband's direction, not its phase or gain.": (
            model.subband is not None
        ),
        f"Each of the {num_ue_antennas} UE antennas counts as a user of its own.": (
            num_ue_antennas > 1 and conditions.rank is None
        ),
        f"The rank is {conditions.rank}, with {num_ue_antennas} UE antennas. "
        "rho, BER and the sum rate are the first layer's.": num_ue_antennas > 1
        and conditions.rank is not None,
        f"The sum rate is for {num_users} users: there are too few channels or antennas for {NUM_USERS}.": (
            num_users < NUM_USERS
        ),
    }
    return [note for note, holds in notes.items() if holds]


def evaluate(
    model: Model,
    channels: ChannelSet,
    lengths: Sequence[int] | None = None,
    *,
    snr_db: float | None = None,
    seed: int = 0,
    subband: int | None = None,
    receiver: Receiver = PERFECT_RECEIVER,
    rank: int | None = None,
    stream: bool = False,
    refresh: int | None = None,
    loss: float = 0,
    against: Mapping[str, Model | None] | None = None,
    track: Tracker = silent,
) -> Evaluation:
    """`against` maps names to other models, or to None for Type II."""
    against, notes = against or {}, list[str]()
    subband = min(subband or model.subband or DEFAULT_SUBBAND, channels.shape[-1])
    if rank is None and all(one.subband for one in (model, *against.values()) if one):
        rank = 1
    conditions = Conditions(snr_db, seed, subband, rank, loss, receiver, stream, refresh)
    separate = Separate(model, rank)
    own = [Streamed(model, rank, refresh), separate] if stream else [separate]
    conditions.check(channels)
    lengths = separate.checked(lengths or usual_lengths(model, separate.min_bits))
    rivals = [_rival(name, rival, model, conditions, notes) for name, rival in against.items()]

    outcomes, perfect, num_users = score([*own, *rivals], channels, lengths, conditions, track)
    protocol = {
        "samples": perfect.rho.size,
        "snr_db": snr_db,
        "subband": subband,
        "users": num_users,
        "sum_rate_snr_db": RATE_SNR_DB,
        "ber_snr_db": BER_SNR_DB,
        "throughput_snr_db": THROUGHPUT_SNR_DB,
        "rank": rank or 1,
        "stream": stream,
        "refresh": refresh,
        "loss": loss,
        **dataclasses.asdict(receiver),
    }
    return Evaluation(
        outcomes[0],
        outcomes[1] if stream else None,
        dict(zip(against, outcomes[len(own) :], strict=True)),
        perfect,
        protocol,
        _notes(model, channels, conditions, num_users) + notes,
    )
