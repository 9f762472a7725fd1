"""`csifb evaluate`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from csifb_kernel import CsifbError

from . import impairments, options
from .channel_file import ChannelFile
from .output import print_json, print_table, say

if TYPE_CHECKING:
    from csifb_kernel import Model

    from .._evaluation.scores import Evaluation

_TYPE2 = "type2"


def _over_time(*flags: str, **settings: Any) -> Any:
    return Option(*flags, rich_help_panel="Reports over time", **settings)


def _load_baseline(name: str) -> "Model | str":
    from csifb_kernel import Model

    if name == _TYPE2:
        return name
    if not Path(name).exists():
        raise CsifbError(f"--against {name!r} is not a file: give a model file, or {_TYPE2}")
    return Model.load(name)


def _print_tables(evaluation: "Evaluation", name: str) -> None:
    from .._evaluation.description import BY_NEED, MATCHING

    print_table(evaluation.table(name))
    for text, rows in ((BY_NEED, evaluation.needs()), (MATCHING, evaluation.matches(name))):
        if rows:
            print(f"\n{textwrap.fill(text, 80)}\n")
            print_table(rows)


def evaluate(
    model_path: options.ModelPath,
    channels: ChannelFile,
    bits: options.Lengths = None,
    max_error: options.MaxError = None,
    snr_db: options.Snr = None,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, Option(metavar="DIR", help="Write an HTML page, CSV files and charts here.")
    ] = None,
    subband: Annotated[
        int | None,
        Option(min=1, help="Subcarriers per subband for SGCS and Type II. Default: the model's, or 4."),
    ] = None,
    seed: options.Seed = 0,
    rank: Annotated[
        int | None, Option(help="How many layers a precoder model reports, up to 4. Default: 1.")
    ] = None,
    against: Annotated[
        list[str] | None,
        Option(metavar=f"{_TYPE2}|MODEL", help="Compare with 5G's Type II or another model. Repeatable."),
    ] = None,
    stream: Annotated[bool, _over_time("--stream", help="Code each report against the last one.")] = False,
    refresh: Annotated[
        int | None,
        _over_time(
            min=1,
            metavar="N",
            help="Make every Nth report an intra report. Implies --unacknowledged.",
        ),
    ] = None,
    loss: Annotated[float, _over_time(metavar="SHARE", help="Lose this share of reports, such as 0.1.")] = 0,
    unacknowledged: Annotated[
        bool, _over_time("--unacknowledged", help="A stream's UE never learns of a loss, as in NR.")
    ] = False,
    ahead: Annotated[
        float | None,
        _over_time(
            metavar="N", help="Predict, and score against the channel N reports later: 0, 1, 2, 3 or 4."
        ),
    ] = None,
    timing_offset: impairments.TimingOffset = 0,
    snr_spread_db: impairments.SnrSpread = 0,
    phase_seed: impairments.PhaseSeed = None,
) -> None:
    """Score a model on downlink channels."""
    from csifb_kernel import Model
    from csifb_kernel._format.disk import make_folder

    from .._channels.receiver import Receiver
    from .._channels.sending import check_max_error
    from .._evaluation import scores
    from .._progress import with_bar

    check_max_error(max_error)
    model, baselines = Model.load(model_path), {name: _load_baseline(name) for name in against or ()}
    lengths = None if bits is None else options.parse_lengths(bits, model)
    receiver = Receiver(timing_offset, snr_spread_db, phase_seed)
    if report is not None:
        make_folder(report)
    evaluation = scores.evaluate(
        model,
        channels.open_for(model, allows_gaps=stream or ahead is not None),
        lengths,
        against=baselines,
        subband=subband,
        track=with_bar,
        snr_db=snr_db,
        seed=seed,
        rank=rank,
        max_error=max_error,
        ahead=ahead,
        stream=stream,
        refresh=refresh,
        loss=loss,
        unacknowledged=unacknowledged,
        receiver=receiver,
    )
    if as_json:
        print_json(evaluation.summary())
    else:
        _print_tables(evaluation, model_path.name)
    for note in evaluation.notes:
        say(note)
    if report is not None:
        from .._evaluation.report import write_report  # Matplotlib takes half a second to import

        inputs = [model_path, channels.path, *map(Path, baselines)]
        say(f"Wrote {write_report(report, evaluation, model_path.name, channels.path.name, inputs)}")
