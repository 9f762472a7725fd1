"""The public way to a model."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from csifb_kernel import CsifbError, Model
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import MAX_BITS, Geometry, check_array

from .._channels.blocks import as_channel_set, check_snr
from .._channels.meaning import doubts_about_numbers, doubts_about_use
from .._files.channels import Channels
from .._progress import silent, with_bar
from .adaptive.learn import learn_adaptive
from .job import Job
from .pca.learn import learn_pca


class Learner(NamedTuple):
    learn: Callable[..., Model]  # takes a Job, and its options by name
    options: tuple[str, ...] = ()


LEARNERS = {"pca": Learner(learn_pca, ("eta", "codebook")), "adaptive": Learner(learn_adaptive)}


def _own_options(codec: str, **options: Any) -> dict[str, Any]:
    """The options that a codec takes, with a warning for any other that was given."""
    own = LEARNERS[codec].options
    for name, value in options.items():
        if name not in own and value is not None:
            warnings.warn(f"the {codec} codec ignores {name}: leave it out, or use codec 'pca'", stacklevel=3)
    return {name: options[name] for name in own}


def train(
    channels: Any,
    array: tuple[int, int] = (8, 8),
    max_bits: int = 2048,
    eta: float | None = None,
    codec: str = "pca",
    seed: int = 0,
    *,
    codebook: str | None = None,
    subband: int | None = None,
    snr_db: float | None = None,
    progress: bool = False,
) -> Model:
    """Learn one model for every feedback length up to `max_bits`.

    Args:
        channels: Uplink channels at any scale, noisy or clean: an array, or the result of
            `read_channels`, which is then read in blocks. The axes are [sample, antenna, subcarrier],
            [sample, ue_antenna, antenna, subcarrier], or [user, report, ue_antenna, antenna,
            subcarrier] with reports in the order of time. Without `subband`, each UE antenna is a sample.
        array: The panel (nx, ny). The antenna index is x * ny + y.
        max_bits: The longest feedback.
        eta: `pca` keeps 1 / eta of each component's DFT coefficients. 1 keeps all. With neither
            this nor `codebook` given, a channel of up to 2048 entries gets the pair that does best
            on held-out channels. Otherwise the defaults are 16 and "shared".
        codec: "pca", the paper's method, or "adaptive".
        seed: The same data and seed give the same file.
        codebook: For `pca`: "shared" and scaled per component, or "per-component".
        subband: For `adaptive`: report one precoder per this many subcarriers, not the channel.
        snr_db: Add estimation noise at this SNR first. For clean, simulated channels.
        progress: Show progress on standard error.

    >>> model = train(simulate(2000), array=(8, 8), max_bits=1024, snr_db=10)
    """
    channel_set = as_channel_set(channels)
    num_antennas, num_subcarriers = channel_set.shape[-2:]
    num_x, num_y = array = check_array(array)
    if num_x * num_y != num_antennas:
        raise CsifbError(
            f"a {num_x}x{num_y} array has {num_x * num_y} antennas, and channels of shape "
            f"{channel_set.shape} have {num_antennas}: give the panel's true size, with axes "
            "[sample, antenna, subcarrier]"
        )
    if not isinstance(codec, str) or codec not in LEARNERS:
        raise CsifbError(f"there is no codec {codec!r}: choose {' or '.join(LEARNERS)}")
    check_snr(snr_db)
    job = Job(
        channel_set,
        Geometry(array, num_subcarriers),
        whole_number("max_bits", max_bits, 1, MAX_BITS),
        None if subband is None else whole_number("subband", subband, 1, num_subcarriers),
        snr_db,
        whole_number("seed", seed, 0),
        with_bar if progress else silent,
    )
    doubts = (
        [] if isinstance(channels, Channels) else [*doubts_about_numbers(channel_set)]
    )  # as the reader did
    for doubt in (*doubts, *doubts_about_use(channel_set, array, job.subband, for_training=True)):
        warnings.warn(doubt, stacklevel=2)
    return LEARNERS[codec].learn(job, **_own_options(codec, eta=eta, codebook=codebook))
