"""The entry point: registers the commands and turns refusals into one line each."""

import sys
import warnings
from collections.abc import Sequence

import typer

from csifb_kernel import CsifbError

from .channel_file import with_reading_options
from .decode import decode
from .demo import demo
from .encode import encode
from .evaluate import evaluate
from .inspect import inspect
from .output import say
from .simulate import simulate
from .train import train

app = typer.Typer(
    help="A codec for channel state feedback in FDD massive MIMO.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, simulate, train, encode, decode, evaluate, inspect):
    app.command()(with_reading_options(command))


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            app(arguments, prog_name="csifb")
        except (CsifbError, OSError) as error:
            say(f"error: {error}")
            sys.exit(1)
        except MemoryError:
            say("error: out of memory: use fewer channels, smaller ones or fewer bits")
            sys.exit(1)
