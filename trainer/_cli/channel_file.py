"""A file of channels on the command line, with the options that say how to read it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .output import say

if TYPE_CHECKING:
    from csifb_kernel import Model

    from .._files.channels import Channels


def _option(*flags: str, **settings: Any) -> Any:
    return Option(*flags, rich_help_panel="Reading channels", **settings)


@dataclasses.dataclass(frozen=True)
class ChannelFile:
    """A command with a parameter of this type gets all these fields, which `read_channels` takes."""

    path: Annotated[
        Path, Argument(metavar="CHANNELS", help="A NumPy, MATLAB, Octave, HDF5, CSV or raw file.")
    ]
    var: Annotated[str | None, _option(help="The variable, a pair REAL,IMAG or a pattern with *.")] = None
    axes: Annotated[
        str | None,
        _option(
            help="A word per axis from sample, report, ue_antenna, antenna, subcarrier and complex, "
            "with commas. More words split flat rows: sample,antenna=32,subcarrier=52."
        ),
    ] = None
    csinet: Annotated[bool, _option("--csinet", help="The file has CsiNet's COST2100 layout.")] = False
    skip_bad: Annotated[
        bool,
        _option(
            "--skip-bad",
            help="Leave out all-zero and non-finite channels. With --stream or --ahead, they are gaps.",
        ),
    ] = False
    raw: Annotated[
        str | None, _option(metavar="TYPE", help="The file is bare I and Q, such as int16 or float32.")
    ] = None
    parts: Annotated[
        str | None,
        _option(metavar="A,B", help="An entry's two numbers, such as amplitude,phase or db,degrees."),
    ] = None
    offset: Annotated[
        str | None,
        _option(metavar="X", help="Subtract this from both parts, or with 'mean' each channel's own."),
    ] = None
    drop_subcarriers: Annotated[
        str | None, _option(metavar="LIST", help="Leave out guards, counting from 0, such as 0-5,32.")
    ] = None

    def open(self, **options: Any) -> "Channels":
        """Read with `shape=` or `array=`, and say what was found."""
        from .._files.reader import read_channels

        channels = read_channels(**vars(self) | options)
        say(f"Reading {channels}")
        return channels

    def open_for(self, model: "Model", *, allows_gaps: bool) -> "Channels":
        from .._channels.meaning import doubts_about_use

        skip_bad = "reports" if self.skip_bad and allows_gaps else self.skip_bad
        channels = self.open(shape=model.shape, skip_bad=skip_bad)
        for doubt in doubts_about_use(channels, model.array, model.subband, for_training=False):
            say(f"warning: {doubt}")
        return channels


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's `ChannelFile` parameter in its place."""
    own = inspect.signature(command).parameters
    bundle = next((name for name in own if own[name].annotation is ChannelFile), None)
    if bundle is None:
        return command
    fields = inspect.signature(ChannelFile).parameters

    @functools.wraps(command)
    def bundled(**arguments: Any) -> None:
        arguments[bundle] = ChannelFile(**{name: arguments.pop(name) for name in fields})
        command(**arguments)

    shown = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (fields.values() if name == bundle else [own[name]])
    ]
    vars(bundled)["__signature__"] = inspect.Signature(shown)
    bundled.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return bundled
