"""The neural baselines and their training, at a tiny size."""

# ruff: noqa: E402 - the imports that need PyTorch follow the check for it
import math
from argparse import Namespace

import pytest

from tests.support import downlink, import_extra, uplink

torch = import_extra("torch")

from bench.peers import neural
from bench.peers.networks import NETWORKS, Autoencoder
from bench.peers.training import MOST_HALVINGS, PATIENCE, Progress, Training
from bench.shared.cells import estimates
from bench.shared.feedback import measure
from csifb_kernel import CsifbError


def training(path, count=70, latent_size=8, gain=1.0):
    torch.manual_seed(0)
    channels = gain * torch.from_numpy(estimates(uplink()[:count]))
    return Training(Autoencoder((8, 24), latent_size), channels, path)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("shape", [(32, 80), (7, 33)])
def test_each_network_returns_the_shape_that_it_was_given(name, shape):
    network = NETWORKS[name](shape, 8).eval()
    assert network.decode(network.encode(torch.ones(2, *shape, dtype=torch.complex64))).shape == (2, *shape)


def test_an_interrupted_training_ends_where_a_whole_one_does(tmp_path):
    whole, losses = training(tmp_path / "whole.pt"), []
    for _ in range(3):
        whole.run_epoch(math.inf)
        losses.append(whole.progress.best_loss)
        training(tmp_path / "parts.pt").run_epoch(math.inf)
    resumed = training(tmp_path / "parts.pt")
    assert (resumed.progress.epochs, resumed.progress.best_loss) == (3, losses[-1])
    assert losses[-1] < losses[0]
    torch.testing.assert_close(resumed.finish(0).state_dict(), whole.finish(0).state_dict())


def test_a_network_converges_only_by_stalling_at_every_rate():
    progress = Progress()
    for epoch in range(100):
        progress.judge(0.999**epoch)  # gains that count only when they add up
    assert progress.halvings == 0
    progress.judge(0.5)
    for _ in range(PATIENCE * (MOST_HALVINGS + 1)):
        assert not progress.has_converged
        progress.judge(0.5)
    assert progress.has_converged


def test_a_converged_network_is_not_trained_on(tmp_path):
    done = training(tmp_path / "done.pt")
    done.progress.halvings = MOST_HALVINGS + 1
    done.finish(math.inf)
    assert done.progress.epochs == 0


def test_a_checkpoint_goes_on_with_channels_that_were_rounded_differently(tmp_path):
    training(tmp_path / "saved.pt").run_epoch(math.inf)
    assert training(tmp_path / "saved.pt", gain=1 + 1e-6).progress.epochs == 1


def test_a_checkpoint_of_anything_else_is_refused(tmp_path):
    path = tmp_path / "saved.pt"
    training(path).run_epoch(math.inf)
    with pytest.raises(CsifbError, match="other channels"):
        training(path, count=71)
    with pytest.raises(CsifbError, match="other channels"):
        training(path, gain=-1.0)
    with pytest.raises(CsifbError, match="not a checkpoint of this network"):
        training(path, latent_size=4)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(CsifbError, match="not a checkpoint of this network"):
        training(path)


def test_a_network_out_of_time_is_scored_and_said_not_to_have_converged(tmp_path):
    noisy = estimates(uplink()[:70])
    network, cost = neural._trained(
        "autoencoder", noisy, Namespace(weights=tmp_path, latent_size=4, minutes=1e-9)
    )
    assert cost["converged"] == "no"
    (row,) = measure(neural._quantised(network, noisy, [8]), downlink(), [8])
    assert row["nmse_db"] == pytest.approx(0, abs=1)  # it has learnt nothing
