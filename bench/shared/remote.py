"""Calling functions in another process, which may hold another version of csifb."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from csifb_kernel import CsifbError

ROOT = Path(__file__).parents[2]
Remote = Callable[..., Any]  # takes a function and its arguments


@contextlib.contextmanager
def process(packages: Path | None = None, **environment: str) -> Iterator[Remote]:
    """A new process that imports csifb from the folder `packages`, or else as this one does."""
    path = os.pathsep.join(map(str, [*filter(None, [packages]), *sys.path, ROOT]))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | environment | {"PYTHONPATH": path},
    ) as child:

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            pickle.dump((function, arguments), child.stdin)
            child.stdin.flush()
            try:
                answer = pickle.load(child.stdout)
            except EOFError:
                raise CsifbError(f"{function.__name__} ended its process: see any message above") from None
            if isinstance(answer, CsifbError):
                raise answer
            return answer

        yield call


def _serve() -> None:
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        try:
            answer = function(*arguments)
        except CsifbError as refusal:
            answer = refusal
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
