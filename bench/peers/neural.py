"""csifb against the paper's two neural baselines. Needs the `neural` extra.

By default the networks learn from 40,000 simulated channels of the paper's smallest size, 32 x 80. Each
epoch is saved in the --weights folder, so the same command carries on after an interruption, and more
--minutes train on. The latencies are measured at the end, and need an idle machine.

How the networks are trained and quantised is our guess. There is one latent size, with 2, 4 or 8 bits for
each number and k-means codewords, where the paper takes the best of four sizes at each length.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch

from bench.peers.latent import MOST_POINTS, LatentQuantiser
from bench.peers.networks import LATENT_SIZE, NETWORKS, Network
from bench.peers.training import Training
from bench.shared.cells import CODECS, add_channel_options, estimates, load_cell
from bench.shared.feedback import measure
from bench.shared.output import Row, show
from bench.shared.timing import codec_calls, cycling, dense_product, race
from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_trainer._channels.blocks import TRAINING
from csifb_trainer._evaluation.schemes import RoundTrip, round_trip_of

_DEPTHS = (2, 4, 8)  # bits for each latent number
_SUBCARRIER_HZ, _MOST_TESTED = 50e3, 2000  # as in the paper
_BATCH = 250


def _apply(function: Callable[[torch.Tensor], torch.Tensor], inputs: np.ndarray) -> np.ndarray:
    return torch.cat([function(batch) for batch in torch.from_numpy(inputs).split(_BATCH)]).numpy()


def _quantised(network: Network, uplink: np.ndarray, lengths: Sequence[int]) -> RoundTrip:
    latents = _apply(network.encode, uplink[-MOST_POINTS:])
    quantisers = {bits: LatentQuantiser(latents, bits // latents.shape[1]) for bits in lengths}
    return lambda noisy, bits: _apply(network.decode, quantisers[bits](_apply(network.encode, noisy)))


def _trained(name: str, uplink: np.ndarray, options: argparse.Namespace) -> tuple[Network, Row]:
    """The network, and what it cost."""
    torch.manual_seed(0)
    untrained = NETWORKS[name](uplink.shape[1:], options.latent_size)
    path = options.weights / f"{name}-{options.latent_size}.pt"
    training = Training(untrained, torch.from_numpy(uplink), path)
    network, progress = training.finish(60 * options.minutes), training.progress
    parameters = sum(tensor.numel() for tensor in network.encoder.parameters())
    return network, {
        "encoder parameters": parameters,
        "UE model MB": f"{4 * parameters / 1e6:.3f}",
        "training CPU s": round(progress.seconds),
        "epochs": f"{progress.epochs:.1f}",
        "held-out loss": f"{progress.best_loss:.4f}",
        "converged": "yes" if progress.has_converged else "no",
    }


def main(options: argparse.Namespace) -> None:
    if not options.minutes > 0:
        raise CsifbError(f"--minutes must be above 0, not {options.minutes}")
    lengths = [depth * whole_number("--latent-size", options.latent_size, 16) for depth in _DEPTHS]
    torch.set_num_threads(1)
    cell = load_cell(options, most_tested=_MOST_TESTED, bandwidth_hz=options.subcarriers * _SUBCARRIER_HZ)
    if cell.uplink.ndim != 3:
        raise CsifbError("the networks code whole channels: give [sample, antenna, subcarrier]")
    channels = estimates(cell.downlink)
    quality, costs, calls = [], {}, {"dense product": dense_product(channels)}
    for codec in CODECS:  # first, so that a wrong option is refused before hours of training
        start = time.process_time()
        model = cell.train(codec=codec, max_bits=lengths[-1])
        seconds = round(time.process_time() - start)
        costs[codec] = {"UE model MB": f"{len(model.to_bytes()) / 1e6:.3f}", "training CPU s": seconds}
        quality += measure(round_trip_of(model), cell.downlink, lengths, what=codec)
        calls[codec] = codec_calls(model, channels, lengths[-1])["encode"]
    uplink = estimates(cell.uplink, TRAINING)
    for name in NETWORKS:
        network, costs[name] = _trained(name, uplink, options)
        quality += measure(_quantised(network, uplink, lengths), cell.downlink, lengths, what=name)
        calls[name] = cycling(network.encode, torch.from_numpy(channels)[:, None])
    show("Quality", quality)
    with torch.inference_mode():
        times = race(calls)
    rows = [
        {"what": name, "encode us": round(np.median(times[name])), **costs.get(name, {})}
        for name in (*NETWORKS, *CODECS, "dense product")
    ]
    show("Cost. The networks' latency leaves out their quantiser", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--minutes", type=float, default=90, help="of CPU time for each network, in all runs")
    parser.add_argument(
        "--latent-size", type=int, default=LATENT_SIZE, help="the lengths are 2, 4 and 8 times it"
    )
    parser.add_argument("--weights", type=Path, default=Path("bench/out/neural"), help="for the checkpoints")
    parser.set_defaults(array="4x8", subcarriers=80, samples=42_000)
