"""The entry point: registers the commands and turns refusals into one line each."""

import logging
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from csifb_kernel import CsifbError, __version__
from csifb_kernel._errors import printable

from .channel_file import with_reading_options
from .decode import decode
from .demo import demo
from .encode import encode
from .evaluate import evaluate
from .examples import epilog
from .export import export
from .inspect import inspect
from .output import say
from .signals import tidy_on_signals
from .simulate import simulate
from .train import train


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, but newer Typers would show its type as if it did."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if hasattr(error, "message"):  # older Typers quote surplus file names as they are
                error.message = printable(error.message)
            raise


app = typer.Typer(
    cls=_Group,
    help="A codec for channel state feedback in FDD massive MIMO.",
    epilog="Start with: csifb demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, simulate, train, encode, decode, evaluate, inspect, export):
    app.command(cls=_Command, epilog=epilog(command.__name__))(with_reading_options(command))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"csifb {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def _show_if_ours(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Judged by who raised it. The file that a warning names is its caller's, which is often ours."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    origin = next(module for module in modules if not module.endswith("warnings"))
    if category is UserWarning and origin.startswith(("csifb_kernel.", "csifb_trainer.")):
        say(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> None:
    logging.basicConfig(handlers=[logging.NullHandler()])  # Matplotlib warns through its log too
    with warnings.catch_warnings(), tidy_on_signals():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_if_ours
        try:
            app(arguments, prog_name="csifb")
        except (CsifbError, OSError) as error:
            say(f"error: {error}")
            sys.exit(1)
        except MemoryError:
            say("error: out of memory: use fewer channels, smaller ones or fewer bits")
            sys.exit(1)
