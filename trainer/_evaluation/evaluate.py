"""The public way to scores."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from csifb_kernel import Model
from csifb_kernel._format.disk import FilePath, as_path, make_folder

from .._channels.blocks import as_channel_set
from .._channels.meaning import doubts_about_numbers, doubts_about_use
from .._channels.receiver import Receiver
from .._files.channels import Channels
from .._progress import silent, with_bar
from . import scores
from .lineup import Function, name_of


def evaluate(
    model: Model | Function | str,
    channels: Any,
    bits: int | Iterable[int] | None = None,
    *,
    against: Mapping[str, Model | Function | str] | None = None,
    rank: int | None = None,
    snr_db: float | None = None,
    max_error: float | None = None,
    subband: int | None = None,
    array: tuple[int, int] | None = None,
    seed: int = 0,
    stream: bool = False,
    refresh: int | None = None,
    loss: float = 0,
    unacknowledged: bool = False,
    ahead: int | None = None,
    timing_offset: float = 0,
    snr_spread_db: float = 0,
    phase_seed: int | None = None,
    report: FilePath | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Score feedback schemes on the same channels, noise and losses. Returns what `--json` prints.

    A scheme is a `Model`, "type2", or a function `(estimates, bits, rank)` that returns what the base
    station decodes, as an array or a PyTorch tensor. It is called on one batch after another. With a
    rank it maps [sample, ue_antenna, antenna, subcarrier] to [sample, layer, antenna, subcarrier].
    For whole channels the rank is None, and both are [sample, antenna, subcarrier].

    Args:
        model: The scheme to score.
        channels: Clean downlink channels at any scale, with the axes that `train` takes.
        bits: The lengths. The default is four, halving from the first model's longest.
        against: Baselines by name.
        array: The panel (nx, ny), for Type II and the predictor. The default is the first model's.
        report: A folder for an HTML page, with its tables as CSV and its charts as SVG.
        progress: Show progress on standard error.

    The other arguments are the options of `csifb evaluate`.

    >>> evaluate(model, channels, [113, 207], rank=2, snr_db=10, against={"type2": "type2"})["results"]
    """
    channel_set, receiver = as_channel_set(channels), Receiver(timing_offset, snr_spread_db, phase_seed)
    file = channels._request.path if isinstance(channels, Channels) else None
    doubts = [] if file else [*doubts_about_numbers(channel_set)]  # as the reader did
    if isinstance(model, Model) and model.shape == channel_set.shape[-2:]:
        doubts += doubts_about_use(channel_set, model.array, model.subband, for_training=False)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    if report is not None:
        make_folder(as_path(report))
    evaluation = scores.evaluate(
        model,
        channel_set,
        bits,
        against={} if against is None else against,
        track=with_bar if progress else silent,
        rank=rank,
        snr_db=snr_db,
        max_error=max_error,
        subband=subband,
        array=array,
        seed=seed,
        stream=bool(stream),
        refresh=refresh,
        loss=loss,
        unacknowledged=bool(unacknowledged),
        ahead=ahead,
        receiver=receiver,
    )
    if report is not None:
        from .report import write_report  # Matplotlib takes half a second to import

        source, inputs = (file.name, [file]) if file else ("the given channels", [])
        write_report(as_path(report), evaluation, name_of(model), source, inputs)
    # By way of JSON, tuples become lists, and NumPy's numbers Python's.
    return dict(json.loads(json.dumps(evaluation.summary(), default=lambda number: number.item())))
