"""The ``qudit-readout`` command.

Each subcommand is a module with ``configure(parser)`` and ``run(arguments)``. It imports the rest
of the package inside ``run``, so that ``--help`` does not wait for Qiskit.
"""

import argparse
import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__

_COMMANDS = ("calibrate", "recalibrate", "analyze", "reanalyze", "plan", "show")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 if a fit found nothing, or 2 for bad input."""
    parser = argparse.ArgumentParser(
        prog="qudit-readout", description="Calibrate and read out the higher levels of a transmon."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        command = import_module(f"{__name__}.{name}")
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
        command.configure(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    thresholds = gc.get_threshold()
    # Importing Qiskit and SciPy makes a million objects that all stay, which the collector
    # would search again and again.
    gc.set_threshold(100_000)
    try:
        return int(arguments.run(arguments))
    except (ValueError, OSError, ImportError) as error:
        print(f"qudit-readout: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qudit-readout: interrupted.", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)
