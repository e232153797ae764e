"""The `jaxmsuq` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax

from .._errors import ConvergenceError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    from .demo import run_demo  # It imports matplotlib, which `--help` need not wait for.

    try:
        run_demo(options.cells, options.output)
    except (ValueError, OSError, ConvergenceError) as error:
        print(f"jaxmsuq: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxmsuq",
        description="Uncertainty quantification for multiscale PDEs with random coefficients.",
    )
    parser.add_argument("--version", action="version", version=f"jaxmsuq {version('jaxmsuq')}")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "build a basis for an oscillatory random coefficient, and answer 20 sources with it"
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument("--cells", type=int, default=256, help="cells along each axis (%(default)s)")
    demo.add_argument(
        "--output", type=Path, default=Path("jaxmsuq-demo.png"), help="the picture (%(default)s)"
    )
    return parser
