"""`python -m bench.link` is `python -m bench link`."""

import sys

from bench.__main__ import run

if __name__ == "__main__":
    run("link", *sys.argv[1:])
