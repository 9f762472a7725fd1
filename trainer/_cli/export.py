"""`csifb export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .output import say


def export(
    model_path: Annotated[
        Path | None,
        Argument(metavar="MODEL", help="A model to write images of. A program can also load models itself."),
    ] = None,
    *,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write to.")],
    target: Annotated[
        str,
        Option(
            metavar="native|x86_64|aarch64",
            help="This processor, any x86-64 with AVX2 and FMA, or any 64-bit Arm.",
        ),
    ] = "native",
    tables_only: Annotated[
        bool, Option("--tables-only", help="Write only the two images, for a library that you have.")
    ] = False,
) -> None:
    """Write the codec as a C library, and any model as images of its tables."""
    from csifb_kernel import CsifbError, Model

    from .._export.folder import FILES, export_all, export_tables
    from .._export.targets import find_target

    processor, model = find_target(target), Model.load(model_path) if model_path else None
    if tables_only and not model:
        raise CsifbError(
            "--tables-only writes a model's images: name the model, or leave it out for the library"
        )
    if model_path and any((output / name).is_file() and model_path.samefile(output / name) for name in FILES):
        raise CsifbError(
            f"the export would replace the model {model_path}: rename it, or name another folder"
        )
    if not tables_only:
        say("Building the library. The first time for a target takes a minute or two")
    files = (
        export_tables(model, output, processor)
        if model and tables_only
        else export_all(model, output, processor)
    )
    for name, content in files.items():
        say(f"Wrote {output / name} ({len(content):,} bytes)")
    if not tables_only:
        say(f"The library needs {processor.needs}")
