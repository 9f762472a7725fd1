"""From a kernel's status to an error that names the cause and the remedy."""

from .._errors import CsifbError
from .._format.geometry import BITS_PER_LAYER, MAX_RANK, MAX_UE_ANTENNAS
from .._statuses import ALL_ZERO, BAD_LENGTH, BAD_RANK, NOT_FINITE
from .model import Model


def bad_request(status: int, model: Model, bits: int, rank: int) -> CsifbError | None:
    """If the length or the rank is at fault, whatever the arrays."""
    if status == BAD_LENGTH and model.min_bits <= bits <= model.max_bits:
        least = BITS_PER_LAYER * rank
        return CsifbError(
            f"rank {rank} needs at least {least} bits, not {bits}: raise bits or lower the rank"
        )
    if status == BAD_LENGTH:
        span = f"from {model.min_bits} to {model.max_bits}"
        return CsifbError(f"for this model, bits must be a whole number {span}, not {bits}")
    if status == BAD_RANK and rank > model.max_rank:
        return CsifbError(
            f"this model reports up to rank {model.max_rank}, not {rank}: ask for less, or train a "
            f"new model, which serves a layer for each antenna of the panel, up to {MAX_RANK}"
        )
    return None


def no_ranks() -> CsifbError:
    return CsifbError(
        "this model reports whole channels, which have no rank: leave it out, or train a precoder "
        "model with codec='adaptive' and subband= (--codec adaptive --subband)"
    )


def bad_shape(
    name: str, shape: tuple[int, ...], model: Model, axes: tuple[str, ...], rank: int
) -> CsifbError:
    """`axes` are those that come before the antennas."""
    if shape[len(axes) :] == model.shape:
        return CsifbError(
            f"{name} has {shape[-3]} UE antennas, and rank {rank} takes {rank} to "
            f"{MAX_UE_ANTENNAS}: check the axes [{', '.join(axes)}, antenna, subcarrier] and the rank"
        )
    remedy = "put antennas before subcarriers, or train a model for this size"
    if shape[-2:] == model.shape and model.max_rank:
        remedy = "a channel has an axis of UE antennas with `rank=` and in `choose_rank`, and none otherwise"
    elif shape[-2:] == model.shape:
        remedy = "a channel is one UE antenna's, and `encode_batch` takes a set of them"
    expected = " x ".join(map(str, (*axes, *model.shape)))
    return CsifbError(f"{name} has shape {shape}, and the model takes {expected}: {remedy}")


def bad_values(status: int, name: str, consequence: str) -> CsifbError:
    return CsifbError(
        f"{name} {'is all zero' if status == ALL_ZERO else 'holds NaN or infinity'}{consequence}"
    )


def bad_channel(
    status: int, channel: str, shape: tuple[int, ...], model: Model, axes: tuple[str, ...], rank: int
) -> CsifbError:
    """For an encoder, where the request itself is sound."""
    if status in (ALL_ZERO, NOT_FINITE):
        return bad_values(status, channel, ", so it has no direction to report: skip it or estimate it again")
    return bad_shape("channels" if "sample" in axes else "h", shape, model, axes, rank)
