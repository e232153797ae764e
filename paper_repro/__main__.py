"""`python -m paper_repro PAPER`: write a paper's figures and tables to a folder."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from .catalogue import load, names


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    folder = options.output or Path("build", "papers", options.paper)
    start = time.perf_counter()
    try:
        for path in load(options.paper, options.quick).write(folder):
            print(f"{time.perf_counter() - start:5.0f} s  {path}", flush=True)
    except OSError as error:
        print(f"paper_repro: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m paper_repro", description="Reproduce the figures and claims of a paper."
    )
    parser.add_argument("paper", choices=names())
    parser.add_argument("--quick", action="store_true", help="run a small size")
    parser.add_argument("--output", type=Path, help="the folder to write (build/papers/PAPER)")
    return parser


if __name__ == "__main__":
    sys.exit(main())
