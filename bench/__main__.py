"""Run a benchmark by its name, or list them all.

A benchmark is a file in a group's folder with `main(options)` and `add_options(parser)`. The first line of
its docstring describes it in the list.
"""

import argparse
import ast
import importlib
import itertools
import sys
from pathlib import Path

from csifb_kernel import CsifbError

GROUPS = ("speed", "quality", "paper", "peers", "link")
_OTHER_NAMES = {"short": "small_reports"}


def _parse(path: Path) -> ast.Module:
    """Importing would need each benchmark's extras, such as PyTorch."""
    return ast.parse(path.read_bytes())


def benchmarks() -> list[Path]:
    sources = (path for group in GROUPS for path in sorted(Path(__file__).with_name(group).glob("*.py")))
    return [
        path for path in sources if any(getattr(node, "name", "") == "main" for node in _parse(path).body)
    ]


def _list() -> None:
    print("usage: ./run bench NAME [--help]")
    for folder, paths in itertools.groupby(benchmarks(), lambda path: path.parent):
        print(f"\n{ast.get_docstring(_parse(folder / '__init__.py'))}")
        for path in paths:
            print(f"  {path.stem:15}{ast.get_docstring(_parse(path)).splitlines()[0]}")


def run(name: str = "--help", *arguments: str) -> None:
    if name in ("-h", "--help"):
        return _list()
    path = {path.stem: path for path in benchmarks()}.get(_OTHER_NAMES.get(name, name))
    if path is None:
        sys.exit(f"error: there is no benchmark {name}: ./run bench lists them")
    benchmark = importlib.import_module(f"bench.{path.parent.name}.{path.stem}")
    parser = argparse.ArgumentParser(prog=f"./run bench {name}", description=benchmark.__doc__)
    benchmark.add_options(parser)
    try:
        benchmark.main(parser.parse_args(arguments))
    except CsifbError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    run(*sys.argv[1:])
