"""csifb against the paper's two neural baselines. Needs the `neural` extra.

A network that has weights in the --weights folder is not trained again.

How the networks are trained and quantised is our guess. There is one latent size, with 2, 4 or 8 bits for
each number and k-means codewords, where the paper takes the best of four sizes at each length. Training uses
Adam, a learning rate of 0.002 with cosine decay, batches of 32, squared error against the noisy input, and a
random common phase to stretch the data.
"""

import argparse
import functools
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bench.data import CODECS, estimates, load_cell, parser_for, run, show
from bench.paper import measure
from bench.peers.latent import LatentQuantiser
from bench.peers.networks import LATENT_SIZE, NETWORKS, Network, fit
from bench.timing import codec_calls, cycling, dense_product, race
from csifb_kernel._format.disk import make_folder, replacing
from csifb_trainer._channels.blocks import TRAINING
from csifb_trainer._evaluation.schemes import round_trip_of

LENGTHS = (512, 1024, 2048)
_BATCH = 250


def _trained(name: str, uplink: np.ndarray, options: argparse.Namespace) -> tuple[Network, dict[str, Any]]:
    torch.manual_seed(0)
    network, path = NETWORKS[name](uplink.shape[1:]), options.weights / f"{name}.pt"
    if not path.exists():
        make_folder(options.weights)
        seconds = 60 * options.minutes
        epochs = fit(network, torch.from_numpy(uplink), seconds)
        with replacing(path) as file:
            torch.save({"weights": network.state_dict(), "epochs": epochs, "seconds": seconds}, file)
    saved = torch.load(path, weights_only=True)
    network.load_state_dict(saved["weights"])
    return network.to(memory_format=torch.channels_last).eval().requires_grad_(False), saved


def _apply(function: Any, inputs: np.ndarray) -> np.ndarray:
    return torch.cat([function(batch) for batch in torch.from_numpy(inputs).split(_BATCH)]).numpy()


def _round_trip(
    network: Network, quantisers: dict[int, LatentQuantiser], noisy: np.ndarray, bits: int
) -> np.ndarray:
    return _apply(network.decode, quantisers[bits](_apply(network.encode, noisy)))


def main(options: argparse.Namespace) -> None:
    torch.set_num_threads(1)
    cell = load_cell(options)
    uplink, channels = estimates(cell.uplink, TRAINING), estimates(cell.downlink)
    quality, costs, calls = [], {}, {"dense product": dense_product(channels)}
    for name in NETWORKS:
        network, saved = _trained(name, uplink, options)
        latents = _apply(network.encode, uplink)
        quantisers = {bits: LatentQuantiser(latents, bits // LATENT_SIZE) for bits in LENGTHS}
        quality += measure(
            functools.partial(_round_trip, network, quantisers), cell.downlink, LENGTHS, what=name
        )
        parameters = sum(tensor.numel() for tensor in network.encoder.parameters())
        costs[name] = {
            "encoder parameters": parameters,
            "UE model MB": f"{4 * parameters / 1e6:.2f}",
            "training s": round(saved["seconds"]),
            "epochs": round(saved["epochs"]),
        }
        calls[name] = cycling(network.encode, torch.from_numpy(channels)[:, None])
    for codec in CODECS:
        start = time.perf_counter()
        model = cell.train(codec=codec)
        costs[codec] = {
            "UE model MB": f"{len(model.to_bytes()) / 1e6:.2f}",
            "training s": round(time.perf_counter() - start),
        }
        quality += measure(round_trip_of(model), cell.downlink, LENGTHS, what=codec)
        calls[codec] = codec_calls(model, channels, LENGTHS[-1])[0]
    show("Quality", quality)
    with torch.inference_mode():
        times = race(calls)
    rows = [
        {"what": name, "encode us": round(np.median(times[name])), **costs.get(name, {})}
        for name in (*costs, "dense product")
    ]
    show("Cost. The networks' latency leaves out their quantiser", rows)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="of training per network, on one thread")
    parser.add_argument("--weights", type=Path, default=Path("bench/out/neural"))
    run(main, parser)
