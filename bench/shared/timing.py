"""Per-call timing, with the contenders taking turns so that a noisy machine treats them alike."""

import functools
import gc
import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import csifb_kernel
from csifb_kernel import Decoder, Encoder, Model

Call = Callable[[], Any]
BASELINE_COMPONENTS = 358
_TURN_SECONDS = 0.04
_WARM_UP_CALLS = 3


def cycling(function: Callable[..., Any], inputs: Iterable[Any], *rest: Any) -> Call:
    """A call that takes a different input each time."""
    following = itertools.cycle(list(inputs)).__next__
    return lambda: function(following(), *rest)


def coding(
    into: Callable[..., Any], inputs: Iterable[Any], bits: int, out: np.ndarray, rank: int | None
) -> Call:
    """`cycling` for an `encode_into` or a `decode_into`. A partial would slow the shortest calls."""
    if not rank:
        return cycling(into, inputs, bits, out)
    following = itertools.cycle(list(inputs)).__next__
    return lambda: into(following(), bits, out, rank=rank)


def whole_job(model: Model, ue_antennas: int, bits: int, snr_db: float) -> Callable[[np.ndarray], Any]:
    """All that a UE does for one estimate. A release with no reporter takes three calls, and has no SINR."""
    encoder = Encoder(model)
    if hasattr(encoder, "reporter"):
        report = encoder.reporter(ue_antennas, 1.0, True).report
        return lambda h: report(h, bits, snr_db=snr_db)
    predictor, stream = csifb_kernel.Predictor(model, ue_antennas), encoder.stream()
    future, payload = np.empty((ue_antennas, *model.shape), np.complex64), np.empty(bits, np.uint8)

    def three_calls(h: np.ndarray) -> None:
        predictor.update_into(h, future)
        stream.encode_into(future, bits, payload, rank=encoder.choose_rank(future, bits, snr_db))

    return three_calls


def time_each(call: Callable[[np.ndarray], Any], inputs: Iterable[np.ndarray]) -> list[float]:
    """Seconds for each input in turn."""
    times = []
    for each in inputs:
        start = time.perf_counter()
        call(each)
        times.append(time.perf_counter() - start)
    return times


def dense_product(channels: np.ndarray, num_components: int = BASELINE_COMPONENTS) -> Call:
    """The baseline: NumPy's complex64 V @ h and nothing else."""
    vectors = channels.reshape(len(channels), -1)
    parts = np.random.default_rng(0).standard_normal((num_components, 2 * vectors.shape[1]), np.float32)
    return cycling(parts.view(np.complex64).__matmul__, vectors)


def codec_calls(
    model: Model, channels: np.ndarray, bits: int, rank: int | None = None, **options: Any
) -> dict[str, Call]:
    """Whole `encode_into` and `decode_into` calls."""
    encoder, decoder = Encoder(model, **options), Decoder(model, **options)
    ranked = {"rank": rank} if rank else {}  # the first release has no such argument
    payloads = encoder.encode_batch(channels, bits, **ranked)
    payload, out = payloads[0].copy(), decoder.decode(payloads[0], bits, **ranked)
    return {
        "encode": coding(encoder.encode_into, channels, bits, payload, rank),
        "decode": coding(decoder.decode_into, payloads, bits, out, rank),
    }


@functools.cache
def cache_evictor() -> Call:
    """Walks through more memory than a last-level cache holds."""
    return np.ones(96 << 18, np.int32).max


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def take_turn(call: Call, before: Call | None = None) -> list[float]:
    """Seconds of each call in one turn, on one thread. `before` runs untimed ahead of each."""
    times = []
    with _thread_pools().limit(limits=1):
        for _ in range(_WARM_UP_CALLS):
            call()
        stop, end = time.perf_counter() + _TURN_SECONDS, 0.0
        while end < stop:
            if before:
                before()
            start = time.perf_counter()
            call()
            end = time.perf_counter()
            times.append(end - start)
    return times


def in_turns(turns: dict[Any, Callable[[], list[float]]], seconds_each: float) -> dict[Any, np.ndarray]:
    """Microseconds of every call of each contender."""
    gc.collect()
    rounds = [[turn() for turn in turns.values()] for _ in range(max(1, round(seconds_each / _TURN_SECONDS)))]
    return {name: 1e6 * np.concatenate(times) for name, *times in zip(turns, *rounds, strict=True)}


def race(
    calls: dict[Any, Call], seconds_each: float = 1.0, before: Call | None = None
) -> dict[Any, np.ndarray]:
    return in_turns(
        {name: functools.partial(take_turn, call, before) for name, call in calls.items()}, seconds_each
    )
