"""The feedback schemes, each as a `Curve` that is yet to be measured."""

from collections.abc import Callable
from functools import partial

import numpy as np

from csifb_kernel import Decoder, Encoder, Model
from csifb_kernel._format.geometry import BITS_PER_LAYER

from .._channels.blocks import as_reports
from . import type2
from .conditions import Conditions, Trial
from .curves import Curve, Point
from .layers import leading_layers, repeated

# Takes a batch of estimates and a length, and returns the decoded ones.
RoundTrip = Callable[[np.ndarray, int], np.ndarray]


def shortest_length(model: Model, rank: int | None) -> int:
    return max(model.min_bits, BITS_PER_LAYER * (rank or 0))


def round_trip_of(model: Model, rank: int | None = None) -> RoundTrip:
    encoder, decoder = Encoder(model), Decoder(model)
    if rank is not None:
        encoder._check_rank(rank)
    return lambda h, bits: decoder.decode_batch(encoder.encode_batch(h, bits, rank=rank), bits, rank=rank)


def _held(decoded: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """The last report that arrived stands in for each lost one. A user's first always arrives."""
    return np.asarray(decoded[np.maximum.accumulate(np.where(arrived.ravel(), np.arange(arrived.size), 0))])


def _of_model(model: Model, conditions: Conditions, feed_back: Callable[..., np.ndarray]) -> Curve:
    """It also has lengths that halve from its longest, which show what each quality costs."""
    shortest, longest = shortest_length(model, conditions.rank), model.max_bits
    halved = (max(shortest, longest >> count) for count in range(longest.bit_length()))
    sizes = sorted(bits for bits in {*conditions.lengths, *halved} if shortest <= bits <= longest)
    points = {Point(conditions, bits): partial(feed_back, bits) for bits in sizes}
    return Curve(points, conditions, whole_channels=model.subband is None, model=model)


def separate(model: Model, conditions: Conditions) -> Curve:
    """A model that codes each report on its own."""
    round_trip = round_trip_of(model, conditions.rank)
    return _of_model(model, conditions, lambda bits, h, arrived: _held(round_trip(h, bits), arrived))


def streamed(model: Model, conditions: Conditions) -> Curve:
    """A model that codes each user's reports as a stream."""
    encoder, decoder, rank = Encoder(model), Decoder(model), conditions.rank
    encoder.stream(refresh=conditions.refresh)  # a model that cannot stream refuses here

    def feed_back(bits: int, estimates: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        held: list[np.ndarray] = []
        for reports, arrivals in zip(np.split(estimates, len(arrived)), arrived, strict=True):
            ue, base_station = encoder.stream(refresh=conditions.refresh), decoder.stream()
            for report, arrives in zip(reports, arrivals, strict=True):
                payload = ue.encode(report, bits, rank=rank)
                held.append(base_station.decode(payload, bits, rank=rank) if arrives else held[-1])
                if not arrives:
                    base_station.lost()
                    if conditions.ue_learns_of_losses:
                        ue.reset()
        return np.array(held)

    return _of_model(model, conditions, feed_back)


def type_ii(array: tuple[int, int], sample: np.ndarray, conditions: Conditions) -> Curve:
    """5G's enhanced Type II codebook at each legal setting, in the port order that suits a `sample` best."""
    subband, rank, num_subcarriers = conditions.subband, conditions.rank or 1, sample.shape[-1]
    num_subbands = type2.legal_codebooks(array, num_subcarriers, subband, rank)[0].num_subbands  # or refuse
    order = type2.best_order(array, leading_layers(sample, subband, 1))
    codebooks = order.codebooks(num_subbands, rank)

    def find_layers(trial: Trial) -> np.ndarray:
        return leading_layers(as_reports(trial.estimates), subband, rank)[:, :, order.ports]

    def feed_back(codebook: type2.Codebook, layers: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        reported = type2.quantised(codebook, layers)[:, :, np.argsort(order.ports)]
        return _held(repeated(reported, subband, num_subcarriers), arrived)

    def point(codebook: type2.Codebook) -> Point:
        setting = {key: getattr(codebook, key) for key in ("combination", "precoders_per_subband", "panel")}
        return Point(conditions, codebook.bits, **setting, port_order=order.axes, used_bits=codebook.bits)

    note = (
        f"Type II takes the ports for two polarisations of {order.panel[0]} columns x {order.panel[1]} rows, "
        f"in the order that suits it best: {', '.join(order.axes)}, with the last running fastest. "
        f"Its settings take {codebooks[0].bits} to {codebooks[-1].bits} bits."
    )
    points = {point(one): partial(feed_back, one) for one in codebooks}
    return Curve(points, conditions, front_end=find_layers, fixed_sizes=True, note=note)
