"""Training a neural baseline until it converges or its time is up, in runs that can be interrupted.

Adam minimises the squared error against the noisy input. The learning rate is halved whenever the held-out
loss stalls, and a network has converged when it stalls at the lowest rate. One that runs out of time first
is annealed: its rate falls to zero over the last tenth of the budget.
"""

import copy
import dataclasses
import math
import pickle
import time
from pathlib import Path

import torch
from torch import Tensor

from bench.peers.networks import Network
from csifb_kernel import CsifbError
from csifb_kernel._format.disk import check_target, make_folder, replacing
from csifb_trainer._cli.output import say

BATCH_SIZE, LEARNING_RATE = 32, 2e-3
HELD_OUT_EVERY = 21  # so 42,000 channels leave the paper's 40,000 to train on
PATIENCE, MOST_HALVINGS = 4, 5  # epochs without a gain that make a stall, and stalls before the last
_LEAST_GAIN = 0.002  # of the loss: about 0.01 dB
_ANNEALED_SHARE = 0.1
_SCORED_AT_ONCE = 250


@dataclasses.dataclass
class Progress:
    epochs: float = 0
    seconds: float = 0  # of CPU time
    best_loss: float = math.inf  # per entry, on the held-out channels
    last_gain_loss: float = math.inf  # a gain is counted from here, so that small ones add up
    stalled_epochs: int = 0
    halvings: int = 0

    @property
    def has_converged(self) -> bool:
        return self.halvings > MOST_HALVINGS

    def judge(self, loss: float) -> None:
        """Count an epoch that ended with this held-out loss."""
        if loss < (1 - _LEAST_GAIN) * self.last_gain_loss:
            self.last_gain_loss, self.stalled_epochs = loss, 0
        elif self.stalled_epochs + 1 < PATIENCE:
            self.stalled_epochs += 1
        else:
            self.stalled_epochs, self.halvings = 0, self.halvings + 1


def _loss(network: Network, channels: Tensor) -> Tensor:
    return 2 * torch.view_as_real(network.decode(network.encode(channels)) - channels).square().mean()


class Training:
    """One network's training, which carries on from `path` if that exists. Each epoch is saved there."""

    def __init__(self, network: Network, noisy: Tensor, path: Path) -> None:
        if len(noisy) < 2 * BATCH_SIZE:
            raise CsifbError(
                f"a network cannot learn from {len(noisy)} channels: give {2 * BATCH_SIZE} or more"
            )
        make_folder(path.parent)
        check_target(path)
        self._network = network.to(memory_format=torch.channels_last)  # 1.5 times faster on a CPU
        self._path, self._optimiser = path, torch.optim.Adam(network.parameters())
        self._held_out, self._train = noisy.tensor_split([len(noisy) // HELD_OUT_EVERY])
        # No checksum: the simulator's rounding depends on the processor and on the number of threads.
        self._data_tag = noisy[:, 0, 0].clone()
        self._generator = torch.Generator().manual_seed(0)
        self._best, self.progress = copy.deepcopy(network.state_dict()), Progress()
        if path.exists():
            self._load()

    def _load(self) -> None:
        remedy = "delete it, or name another folder with --weights"
        try:
            saved = torch.load(self._path, weights_only=True)
            tag = torch.as_tensor(saved["data"])
            is_ours = tag.shape == self._data_tag.shape and torch.allclose(tag, self._data_tag, atol=1e-3)
            if is_ours:
                self._network.load_state_dict(saved["weights"])
                self._optimiser.load_state_dict(saved["optimiser"])
                self._generator.set_state(saved["generator"])
                self._best, self.progress = saved["best"], Progress(**saved["progress"])
        except (OSError, EOFError, LookupError, TypeError, RuntimeError, pickle.UnpicklingError):
            raise CsifbError(f"{self._path} is not a checkpoint of this network: {remedy}") from None
        if not is_ours:
            raise CsifbError(f"{self._path} was trained on other channels: {remedy}")

    def _save(self) -> None:
        saved = {
            "data": self._data_tag,
            "weights": self._network.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            "generator": self._generator.get_state(),
            "best": self._best,
            "progress": dataclasses.asdict(self.progress),
        }
        with replacing(self._path) as file:
            torch.save(saved, file)

    def _held_out_loss(self) -> float:
        self._network.eval()
        with torch.no_grad():
            parts = self._held_out.split(_SCORED_AT_ONCE)
            return sum(len(part) * _loss(self._network, part).item() for part in parts) / len(self._held_out)

    def _step(self, rows: Tensor, rate: float) -> None:
        # A common phase gives an equally likely channel, which stretches the training set.
        phases = torch.exp(2j * math.pi * torch.rand(len(rows), 1, 1, generator=self._generator))
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.zero_grad()
        _loss(self._network, self._train[rows] * phases).backward()
        self._optimiser.step()

    def run_epoch(self, budget_s: float) -> None:
        """One pass over the training set, or as much of one as the budget leaves."""
        progress, start = self.progress, time.process_time() - self.progress.seconds
        order = torch.randperm(len(self._train), generator=self._generator)
        batches = order[: len(order) // BATCH_SIZE * BATCH_SIZE].split(BATCH_SIZE)
        self._network.train()
        steps, annealing = 0, 1.0
        for rows in batches:
            annealing = min(1, (1 - (time.process_time() - start) / budget_s) / _ANNEALED_SHARE)
            if annealing <= 0:
                break
            self._step(rows, annealing * LEARNING_RATE / 2**progress.halvings)
            steps += 1
        loss = self._held_out_loss()
        if loss < progress.best_loss:
            progress.best_loss, self._best = loss, copy.deepcopy(self._network.state_dict())
        if annealing == 1:  # a loss that stalls because the rate was taken away proves nothing
            progress.judge(loss)
        progress.epochs += steps / len(batches)
        progress.seconds = time.process_time() - start
        self._save()
        say(
            f"{self._path.stem}: epoch {progress.epochs:.1f}, {progress.seconds / 60:.1f} CPU minutes, "
            f"held-out loss {loss:.4f}, rate halved {progress.halvings} times"
        )

    def finish(self, budget_s: float) -> Network:
        """Train on, and return a copy with the weights that did best on the held-out channels."""
        while not self.progress.has_converged and self.progress.seconds < budget_s:
            self.run_epoch(budget_s)
        best = copy.deepcopy(self._network)
        best.load_state_dict(self._best)
        return best.eval().requires_grad_(False)
