"""The training set in the 3-D DFT domain, where components are pruned and most bins are quiet."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy.fft

from ..job import Job

MOST_HELD_BYTES = 1 << 29  # a larger set saves its memory, and is read and transformed in every pass
# A matrix product with fewer rows spends its time on moving its result through memory.
LEAST_BLOCK_ROWS = 32

# One pass over a set, as blocks [sample, bin], under a name for the progress bar.
Walk = Callable[[str], Iterable[np.ndarray]]


def _regrouped(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    waiting: list[np.ndarray] = []
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) >= LEAST_BLOCK_ROWS:
            whole, waiting = np.concatenate(waiting) if len(waiting) > 1 else block, []
            yield whole
    if waiting:
        yield np.concatenate(waiting)


def walk_spectra(job: Job) -> Walk:
    """A set that fits in memory is read and transformed once, and a larger one in each pass."""
    tensor = (-1, *job.geometry.array, job.geometry.num_subcarriers)

    def read(description: str) -> Iterator[np.ndarray]:
        return _regrouped(
            scipy.fft.fftn(block.reshape(tensor), axes=(1, 2, 3), norm="ortho").reshape(len(block), -1)
            for block in job.blocks(description)
        )

    if 8 * job.num_samples * job.geometry.size > MOST_HELD_BYTES:
        return read
    held = list(read("Reading"))
    return lambda description: job.track(held, description, len(held))


class SpectralSet:
    """Spectra [sample, bin], with the mean and the variance of each bin."""

    def __init__(self, walk: Walk) -> None:
        self._walk, self.num_samples = walk, 0
        total = energy = np.zeros(1)
        for block in walk("Centring"):
            self.num_samples += len(block)
            total = total + block.sum(axis=0, dtype=np.complex128)
            energy = energy + np.square(block.view(np.float32)).sum(axis=0)
        self.mean = (total / self.num_samples).astype(np.complex64)
        self.variances = (energy[::2] + energy[1::2]) / self.num_samples - np.abs(self.mean) ** 2

    @property
    def size(self) -> int:
        return len(self.mean)

    def busiest(self, count: int) -> np.ndarray:
        """The bins with the most variance, the busiest first."""
        return np.argsort(-self.variances, kind="stable")[:count]

    def centred(
        self, bins: np.ndarray, description: str, most_samples: int | None = None
    ) -> Iterator[np.ndarray]:
        """One pass over some bins of every sample, or of an even share of the samples."""
        stride = -(-self.num_samples // (most_samples or self.num_samples))
        for block in self._walk(description):
            rows = block[::stride].take(bins, axis=1)
            rows -= self.mean[bins]
            yield rows
