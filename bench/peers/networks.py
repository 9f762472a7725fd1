"""The paper's two neural baselines. docs/comparison.md lists the guesses."""

import itertools
import math

import torch
from torch import Tensor, nn

from csifb_kernel import CsifbError

LATENT_SIZE = 256


def _planes(channels: Tensor) -> Tensor:
    """Complex [batch, row, column] as real [batch, 2, row, column]."""
    return torch.view_as_real(channels).permute(0, 3, 1, 2)


def _complex(planes: Tensor) -> Tensor:
    return torch.complex(planes[:, 0], planes[:, 1])


class Autoencoder(nn.Module):
    """Rizzello and Utschick (2021): five strided 3 x 3 convolutions on the raw channel."""

    WIDTHS = (2, 8, 16, 32, 64, 128)

    def __init__(self, shape: tuple[int, int], latent_size: int = LATENT_SIZE) -> None:
        super().__init__()
        sizes = [shape]  # of each layer's input. An odd side is rounded up, as 80 is to 40, 20, 10, 5 and 3
        for _ in self.WIDTHS[1:]:
            sizes.append(tuple((side + 1) // 2 for side in sizes[-1]))
        core = (self.WIDTHS[-1], *sizes[-1])
        self.encoder = nn.Sequential()
        for before, after in itertools.pairwise(self.WIDTHS):
            self.encoder.extend([nn.Conv2d(before, after, 3, 2, 1), nn.BatchNorm2d(after), nn.ReLU()])
        self.encoder.extend([nn.Flatten(), nn.Linear(math.prod(core), latent_size), nn.Tanh()])
        self.decoder = nn.Sequential(nn.Linear(latent_size, math.prod(core)), nn.Unflatten(1, core))
        widths = itertools.pairwise((core[0], *self.WIDTHS[:0:-1]))
        for (before, after), size in zip(widths, sizes[-2::-1], strict=True):
            padding = tuple(1 - side % 2 for side in size)
            double = nn.ConvTranspose2d(before, after, 3, 2, 1, output_padding=padding)
            self.decoder.extend([double, nn.BatchNorm2d(after), nn.ReLU()])
        self.decoder.append(nn.Conv2d(self.WIDTHS[1], 2, 3, padding=1))

    def encode(self, channels: Tensor) -> Tensor:
        return self.encoder(_planes(channels))

    def decode(self, latent: Tensor) -> Tensor:
        return _complex(self.decoder(latent))


class CsiNetPro(nn.Module):
    """Li and others (2020): four 7 x 7 convolutions each way on 32 angular-delay taps."""

    WIDTHS = (2, 16, 8, 4, 2)
    NUM_TAPS = 32
    # Band limiting leaks the first path into negative delays, which a cut at zero would lose.
    EARLY_TAPS = 8

    def __init__(self, shape: tuple[int, int], latent_size: int = LATENT_SIZE) -> None:
        super().__init__()
        if shape[1] < self.NUM_TAPS:
            raise CsifbError(f"CsiNetPro keeps {self.NUM_TAPS} delay taps: use at least as many subcarriers")
        self.num_subcarriers = shape[1]
        # No entry of a unit-power channel exceeds this, so the final tanh can reach them all.
        self.peak = math.sqrt(math.prod(shape))
        image = (2, shape[0], self.NUM_TAPS)
        size = math.prod(image)
        self.encoder = nn.Sequential(*self._convolutions(), nn.Flatten(), nn.Linear(size, latent_size))
        self.decoder = nn.Sequential(
            nn.Linear(latent_size, size), nn.Unflatten(1, image), *self._convolutions()[:-2]
        )

    def _convolutions(self) -> list[nn.Module]:
        return [
            layer
            for before, after in itertools.pairwise(self.WIDTHS)
            for layer in (nn.Conv2d(before, after, 7, padding=3), nn.BatchNorm2d(after), nn.LeakyReLU(0.3))
        ]

    def encode(self, channels: Tensor) -> Tensor:
        taps = torch.fft.ifft2(channels, norm="ortho").roll(self.EARLY_TAPS, -1)
        return self.encoder(_planes(taps[..., : self.NUM_TAPS]))

    def decode(self, latent: Tensor) -> Tensor:
        taps = _complex(torch.tanh(self.decoder(latent) / self.peak)) * self.peak
        padded = nn.functional.pad(taps, (0, self.num_subcarriers - self.NUM_TAPS))
        return torch.fft.fft2(padded.roll(-self.EARLY_TAPS, -1), norm="ortho")


Network = Autoencoder | CsiNetPro
NETWORKS: dict[str, type[Network]] = {"autoencoder": Autoencoder, "csinetpro": CsiNetPro}
