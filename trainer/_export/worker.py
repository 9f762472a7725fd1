"""Running a function at a target's vector width, which a process fixes when it imports the kernels."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from csifb_kernel import CsifbError

Result = TypeVar("Result")


def run_at_width(lanes: int, function: Callable[..., Result], *arguments: Any) -> Result:
    # Numba's switches for debugging, such as its bounds checks, must not reach a library.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_") or name == "NUMBA_CACHE_DIR"
    }
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        env=environment | {"CSIFB_LANES": str(lanes), "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise CsifbError(
            f"a process of the export ended with status {done.returncode} ({last_words or 'no message'}): "
            "check the free memory, or else report it as a fault in csifb"
        )
    result = pickle.loads(done.stdout)
    if isinstance(result, Exception):
        raise result
    return result


def serve() -> None:
    with contextlib.redirect_stdout(sys.stderr):
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            result = function(*arguments)
        except CsifbError as error:
            result = error
    pickle.dump(result, sys.stdout.buffer)
