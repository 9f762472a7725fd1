"""Ways of feeding back: each turns the UEs' estimates into what the base station holds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import BITS_PER_LAYER

from . import type2
from .conditions import Conditions, Trial
from .layers import leading_layers, repeated

# Takes estimates [sample, antenna, subcarrier] and a length, and returns the decoded ones.
RoundTrip = Callable[[np.ndarray, int], np.ndarray]


def round_trip_of(model: Model) -> RoundTrip:
    encoder, decoder = Encoder(model), Decoder(model)
    return lambda channels, bits: decoder.decode_batch(encoder.encode_batch(channels, bits), bits)


class Way(ABC):
    model: Model | None = None
    whole_channels = False  # or only directions, which have no NMSE

    @abstractmethod
    def feed_back(self, trial: Trial, bits: int) -> np.ndarray:
        """What is held at each instant, as [report, layer, antenna, subcarrier]. A channel is one layer."""

    def sizes(self, budget: int) -> list[int]:
        """The lengths worth trying when a report may take this many bits."""
        return [budget]

    def ladder(self) -> list[int]:
        """Lengths over its whole range, at which to learn what a quality costs."""
        return []

    def setting(self, bits: int | None) -> dict[str, Any]:
        """Further keys of a row of results."""
        return {}

    def bits_for(self, error_db: float, errors_db: Mapping[int, float]) -> int | None:
        """The shortest length that gets down to an error, given the errors at some lengths."""
        return min((bits for bits, error in errors_db.items() if error <= error_db), default=None)


def _held(decoded: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """The last report that arrived stands in for each lost one. A user's first always arrives."""
    latest = np.maximum.accumulate(np.where(arrived.ravel(), np.arange(arrived.size), 0))
    return np.asarray(decoded.reshape(arrived.size, -1, *decoded.shape[-2:])[latest])


class Function(Way):
    """Any codec of whole channels."""

    whole_channels = True

    def __init__(self, round_trip: RoundTrip) -> None:
        self._round_trip = round_trip

    def feed_back(self, trial: Trial, bits: int) -> np.ndarray:
        estimates = trial.estimates.reshape(-1, *trial.estimates.shape[3:])
        return _held(self._round_trip(estimates, bits), trial.arrived)


class Separate(Way):
    """A model that codes each report on its own."""

    model: Model

    def __init__(self, model: Model, rank: int | None = None) -> None:
        self.model, self.whole_channels, self._rank = model, model.subband is None, rank
        self._encoder, self._decoder = Encoder(model), Decoder(model)
        if rank is not None:
            self._encoder._check_rank(rank)
        self.min_bits = max(model.min_bits, BITS_PER_LAYER * (rank or 0))

    def checked(self, lengths: Sequence[int]) -> list[int]:
        what = f"for this model at rank {self._rank}, --bits" if self._rank else "for this model, --bits"
        if self.min_bits > self.model.max_bits:
            raise CsifbError(
                f"rank {self._rank} takes {self.min_bits} bits, and the model has {self.model.max_bits}: "
                "choose a lower rank, or train with more --max-bits"
            )
        return [whole_number(what, bits, self.min_bits, self.model.max_bits) for bits in lengths]

    def _inputs(self, trial: Trial) -> np.ndarray:
        return trial.estimates if self._rank else trial.estimates[:, :, 0]

    def feed_back(self, trial: Trial, bits: int) -> np.ndarray:
        inputs = self._inputs(trial)
        payloads = self._encoder.encode_batch(inputs.reshape(-1, *inputs.shape[2:]), bits, rank=self._rank)
        return _held(self._decoder.decode_batch(payloads, bits, rank=self._rank), trial.arrived)

    def sizes(self, budget: int) -> list[int]:
        return [budget] if self.min_bits <= budget <= self.model.max_bits else []

    def ladder(self) -> list[int]:
        halved = (self.model.max_bits >> count for count in range(self.model.max_bits.bit_length()))
        return sorted({max(self.min_bits, bits) for bits in halved})

    def bits_for(self, error_db: float, errors_db: Mapping[int, float]) -> int | None:
        """Every length is allowed, and between two of them the error in dB is near linear in log bits."""
        enough = super().bits_for(error_db, errors_db)
        if enough is None or enough == min(errors_db):
            return enough
        short = max(bits for bits in errors_db if bits < enough)
        share = (errors_db[short] - error_db) / (errors_db[short] - errors_db[enough])
        return min(enough, math.ceil(short * (enough / short) ** share))


class Streamed(Separate):
    """A model that codes each user's reports as a stream. With a refresh, the UE never learns of a loss."""

    def __init__(self, model: Model, rank: int | None, refresh: int | None) -> None:
        super().__init__(model, rank)
        self._refresh = refresh
        self._encoder.stream(refresh=refresh)  # a model that cannot stream refuses here

    def _follow(self, reports: np.ndarray, arrivals: np.ndarray, bits: int) -> Iterator[np.ndarray]:
        ue, bs = self._encoder.stream(refresh=self._refresh), self._decoder.stream()
        for report, arrived in zip(reports, arrivals, strict=True):
            payload = ue.encode(report, bits, rank=self._rank)
            if arrived:
                estimate = bs.decode(payload, bits, rank=self._rank)
            else:
                bs.lost()
                if self._refresh is None:
                    ue.reset()
            yield estimate.reshape(-1, *self.model.shape)

    def feed_back(self, trial: Trial, bits: int) -> np.ndarray:
        users = zip(self._inputs(trial), trial.arrived, strict=True)
        return np.array([held for user in users for held in self._follow(*user, bits)])


class TypeII(Way):
    """Its lengths are those of its settings."""

    def __init__(self, array: tuple[int, int], num_subcarriers: int, conditions: Conditions) -> None:
        self._subband, self._rank = conditions.subband, conditions.rank or 1
        legal = type2.legal_codebooks(array, num_subcarriers, self._subband, self._rank)
        self._codebooks = {codebook.bits: codebook for codebook in legal}
        self._found: tuple[Trial, np.ndarray] | None = None

    def feed_back(self, trial: Trial, bits: int) -> np.ndarray:
        if self._found is None or self._found[0] is not trial:  # every setting starts from the same layers
            estimates = trial.estimates.reshape(trial.truth.shape)
            self._found = trial, leading_layers(estimates, self._subband, self._rank)
        layers = type2.quantised(self._codebooks[bits], self._found[1])
        return _held(repeated(layers, self._subband, trial.truth.shape[3]), trial.arrived)

    def sizes(self, budget: int) -> list[int]:
        return [bits for bits in self._codebooks if bits <= budget]

    def ladder(self) -> list[int]:
        return list(self._codebooks)

    def setting(self, bits: int | None) -> dict[str, Any]:
        return {"combination": bits and self._codebooks[bits].combination, "used_bits": bits}
