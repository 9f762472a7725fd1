"""Write the `mimo`, `moving`, `driving` and `cdl` sets with Sionna, for the other benchmarks' --sets.

They have the settings of the manual's sets and other users, so figures agree only to within sampling error.
"""

import argparse
import math
from importlib.util import find_spec
from pathlib import Path

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_kernel._format.disk import check_target, make_folder
from csifb_trainer._files.writer import write_channels

FAMILIES = ("mimo", "moving", "driving", "cdl")


def main(options: argparse.Namespace) -> None:
    if not find_spec("sionna"):
        raise CsifbError("this benchmark needs Sionna: run pip install '.[link]' in csifb's folder")
    if not 0 < options.scale < math.inf:
        raise CsifbError(f"--scale must be above 0, not {options.scale}: 0.5 gives half of the users")
    seed = whole_number("--seed", options.seed, 0)
    from bench.shared.sionna_sets import SETS, draw_set

    make_folder(options.folder)
    paths = {name: options.folder / f"{name}.npy" for name in SETS if name.startswith(tuple(options.only))}
    for path in paths.values():
        check_target(path)
    for name, path in paths.items():
        channels = draw_set(name, options.scale, seed)
        write_channels(path, channels.shape, [channels])
        print(f"Wrote {path}: {channels.shape}", flush=True)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="sets of the same names are replaced")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--scale", type=float, default=1, help="times the manual's numbers of users")
    parser.add_argument("--seed", type=int, default=0)
