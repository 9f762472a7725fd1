"""Arguments that several commands share, and their parsing."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_kernel._format.disk import check_target
from csifb_kernel._format.geometry import check_array

if TYPE_CHECKING:
    from csifb_kernel import Model

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file.")]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]
ChannelsOutput = Annotated[Path, Option("--output", "-o", help="A .npy, .mat or .h5 file to write.")]
Array = Annotated[str, Option(metavar="NXxNY", help="The panel. The antenna index is x * NY + y.")]
Lengths = Annotated[
    str | None,
    Option("--bits", metavar="B,B,...", help="Feedback lengths. Default: four, halving from the longest."),
]
MaxError = Annotated[
    float | None,
    Option(
        metavar="ERROR",
        help="Make each report as short as this error allows: 1 - SGCS, or an NMSE as a ratio, such as 0.1. "
        "--bits is then the most that may be sent.",
    ),
]
Snr = Annotated[float | None, Option(help="Add estimation noise at this SNR. Default: add none.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]


def parse_array(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*[x\u00d7,]\s*(\d{1,9})\s*", text.lower())
    if not found:
        raise CsifbError(f"--array {text!r} is not a panel: write it as 8x8, or 32x1 for a linear array")
    return check_array((int(found[1]), int(found[2])))


def check_length(bits: int, model: "Model") -> int:
    return whole_number("for this model, --bits", bits, model.min_bits, model.max_bits)


def parse_lengths(text: str | None, model: "Model") -> list[int]:
    from .._evaluation.description import usual_lengths

    if text is None:
        return usual_lengths(model)
    try:
        lengths = [int(word) for word in text.strip(", ").split(",")]
    except ValueError:
        raise CsifbError(f"--bits {text!r} is not a list of lengths: write it as 512,1024") from None
    return [check_length(bits, model) for bits in dict.fromkeys(lengths)]


def check_output(output: Path, *inputs: Path) -> None:
    """Refuse now what would fail, or destroy an input, after the work is done."""
    check_target(output)
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise CsifbError(f"the output {output} is the input {source}: choose another name")
