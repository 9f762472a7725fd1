"""The feedback schemes, each as a `Curve` that is yet to be measured."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._api.arrays import as_numbers

from .._channels.blocks import as_reports
from .._channels.sending import Sender, Sending
from . import type2
from .conditions import Conditions
from .curves import Curve, Point
from .layers import leading_layers, repeated, unit
from .lineup import Function, shortest_length
from .metrics import scales_differ

# Takes a batch of estimates and a length, and returns the decoded ones.
RoundTrip = Callable[[np.ndarray, int], np.ndarray]


def round_trip_of(model: Model, rank: int | None = None) -> RoundTrip:
    encoder, decoder = Sending(Encoder(model), rank).encoder, Decoder(model)  # or refuse
    return lambda h, bits: decoder.decode_batch(encoder.encode_batch(h, bits, rank=rank), bits, rank=rank)


def _held(decoded: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """From the reports that arrived, one for each instant. The last stands in for a lost or missing one."""
    return np.asarray(decoded[arrived.cumsum() - 1])


def _sizes(model: Model, conditions: Conditions, steps_per_octave: int) -> list[int]:
    """The lengths asked for, and others that fall from the longest, which show what each quality costs."""
    shortest, longest = shortest_length(model, conditions.rank), model.max_bits
    steps = range(steps_per_octave * longest.bit_length())
    falling = (max(shortest, int(longest / 2 ** (step / steps_per_octave))) for step in steps)
    return sorted(bits for bits in {*conditions.lengths, *falling} if shortest <= bits <= longest)


def of_model(model: Model, conditions: Conditions, *, steps_per_octave: int = 1, **changes: Any) -> Curve:
    """A model that sends as the conditions say, but for any `changes` to fields of `Sending`."""
    rank, decoder = conditions.rank, Decoder(model)
    settings = {key: getattr(conditions, key) for key in ("stream", "refresh", "max_error")}
    sending = Sending(Encoder(model), rank, **settings | changes)

    def in_a_batch(point: Point, estimates: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        payloads = sending.encoder.encode_batch(estimates[arrived.ravel()], point.bits, rank=rank)
        return _held(decoder.decode_batch(payloads, point.bits, rank=rank), arrived)

    def one_by_one(point: Point, estimates: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        decoded, lengths = [], []
        for reports, arrivals in zip(np.split(estimates, len(arrived)), arrived, strict=True):
            ue, stream = Sender(sending, reports.shape[1:]), decoder.stream() if sending.stream else None
            for report, arrives in zip(reports, arrivals, strict=True):
                if not report.any():  # with no estimate, the UE sends nothing
                    continue
                payload, bits = ue.send(report, point.bits)
                lengths.append(bits)
                if arrives:
                    decoded.append((stream or decoder).decode(payload, bits, rank=rank))
                elif stream:
                    stream.lost()
                    if conditions.ue_learns_of_losses:
                        ue.reset()
        if sending.max_error is not None:
            point.add_lengths(lengths)
        return _held(np.array(decoded), arrived)

    feed_back = in_a_batch if sending.suits_batches else one_by_one
    points = (Point(conditions, bits) for bits in _sizes(model, conditions, steps_per_octave))
    feeds = {point: partial(feed_back, point) for point in points}
    return Curve(feeds, conditions, whole_channels=model.subband is None, model=model)


def _checked_output(what: str, output: Any, estimates: np.ndarray, rank: int | None) -> np.ndarray:
    """A function's output as a decoder would return it."""
    decoded = as_numbers(f"the output of {what}", output)
    shape = (len(estimates), *([rank] if rank else []), *estimates.shape[-2:])
    if decoded.shape != shape:
        axes = f"[sample, {'layer, ' if rank else ''}antenna, subcarrier]"
        raise CsifbError(f"{what} returned the shape {decoded.shape}: return complex {axes}, here {shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        decoded = decoded.astype(np.complex64)
    if not np.isfinite(decoded).all():
        raise CsifbError(f"{what} returned NaN or infinity: return finite numbers, or zeros for no report")
    if rank:  # a layer's gain is free, but the sum rate's water-filling would believe it
        return unit(decoded.astype(np.complex128)) * np.sqrt(shape[-2])
    if scales_differ(estimates, decoded):
        warnings.warn(
            f"{what} returned channels at another scale than its estimates, so its NMSE says little: "
            "undo any scaling before returning them",
            stacklevel=1,
        )
    return decoded


def of_function(name: str, function: Function, conditions: Conditions) -> Curve:
    """A user's codec. It is called only at the lengths asked for, since it may have no others."""
    rank = conditions.rank

    def feed_back(bits: int, estimates: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        what, sent = f"the scheme {name!r} at {bits} bits", estimates[arrived.ravel()]
        try:
            output = function(sent.copy(), bits, rank)  # it may write to its input
        except Exception as error:  # the user's own, whose traceback they need
            error.add_note(f"csifb called {what}, as (estimates of shape {sent.shape}, {bits}, {rank})")
            raise
        return _held(_checked_output(what, output, sent, rank), arrived)

    points = {Point(conditions, bits): partial(feed_back, bits) for bits in sorted(conditions.lengths)}
    note = f"{name} cannot stream, so it sends separate reports." if conditions.stream else ""
    return Curve(points, conditions, whole_channels=rank is None, note=note)


def type_ii(array: tuple[int, int], sample: np.ndarray, conditions: Conditions) -> Curve:
    """5G's enhanced Type II codebook at each legal setting, in the port order that suits a `sample` best."""
    subband, rank, num_subcarriers = conditions.subband, conditions.rank or 1, sample.shape[-1]
    legal = type2.legal_codebooks(array, num_subcarriers, subband, rank)  # or refuse
    order = type2.best_order(array, leading_layers(sample, subband, 1))
    codebooks = order.codebooks(legal[0].num_subbands, rank)

    def find_layers(estimates: np.ndarray) -> np.ndarray:
        return leading_layers(as_reports(estimates), subband, rank)[:, :, order.ports]

    def feed_back(codebook: type2.Codebook, layers: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        reported = type2.quantised(codebook, layers[arrived.ravel()])[:, :, np.argsort(order.ports)]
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
