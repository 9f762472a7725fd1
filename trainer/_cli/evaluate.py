"""`csifb evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .channel_file import ChannelFile
from .output import print_json, print_table, say


def evaluate(
    model_path: options.ModelPath,
    channels: ChannelFile,
    bits: options.Lengths = None,
    snr_db: options.Snr = None,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, Option(metavar="DIR", help="Write an HTML page and CSV files here.")
    ] = None,
    subband: Annotated[
        int | None, Option(min=1, help="Subcarriers per subband for SGCS. Default: the model's, or 4.")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Score a model on downlink channels."""
    from csifb_kernel import Model
    from csifb_kernel._format.disk import make_folder

    from .._evaluation import scores
    from .._progress import with_bar

    model = Model.load(model_path)
    lengths = options.parse_lengths(bits, model)
    if report is not None:
        make_folder(report)
    source = channels.open_for(model)
    evaluation = scores.evaluate(
        model, source, lengths, snr_db=snr_db, seed=seed, subband=subband, track=with_bar
    )
    summary = evaluation.summary()
    if as_json:
        print_json(summary)
    else:
        print_table([*summary["results"], {"bits": "perfect", **summary["perfect"]}])
    for note in evaluation.notes:
        say(note)
    if report is not None:
        from .._evaluation import report as reporting  # Matplotlib takes half a second to import

        files = reporting.build_report(model, evaluation, f"{model_path.name} on {channels.path.name}")
        for name in files:
            options.check_output(report / name, model_path, channels.path)
        reporting.write_files(report, files)
        say(f"Wrote {report / reporting.PAGE_NAME}")
