"""The `jaxmsuq` command. It imports JAX only once it has work, so `--help` answers at once."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from .._errors import ConvergenceError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: _complain(f"warning: {text}")
            _run(options)
    except (ValueError, OSError, MemoryError, ConvergenceError) as error:
        _complain(str(error) or type(error).__name__)
        return 1
    except KeyboardInterrupt:
        _complain("interrupted")
        return 130
    return 0


def _complain(message: str) -> None:
    print("jaxmsuq:", *message.split(), file=sys.stderr)


def _run(options: argparse.Namespace) -> None:
    import jax

    from .case.run import run_case
    from .demo import run_demo

    jax.config.update("jax_enable_x64", True)
    if options.command == "demo":
        run_demo(options.cells, options.output)
    else:
        run_case(options.case, options.output, options.rebuild)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxmsuq",
        description="Uncertainty quantification for multiscale PDEs with random coefficients.",
    )
    parser.add_argument("--version", action="version", version=f"jaxmsuq {version('jaxmsuq')}")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "solve the case in a TOML file, and write fields, figures and a summary"
    run = commands.add_parser("run", help=summary, description=summary)
    run.add_argument("case", type=Path, help="the case file")
    run.add_argument("--output", type=Path, help="the folder to write, in place of the case's")
    run.add_argument("--rebuild", action="store_true", help="replace the case's stored model")
    summary = "build a basis for an oscillatory random coefficient, and answer 20 sources with it"
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument("--cells", type=int, default=256, help="cells along each axis (%(default)s)")
    demo.add_argument(
        "--output", type=Path, default=Path("jaxmsuq-demo.png"), help="the picture (%(default)s)"
    )
    return parser
