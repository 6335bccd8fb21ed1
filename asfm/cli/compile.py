"""`asfm compile`."""

from argparse import Namespace

from asfm.batch.ahead import compile_ahead
from asfm.cli.output import Exit, say


def run(arguments: Namespace) -> Exit:
    folder = compile_ahead(lambda kind: say(f"compiling for {kind}"))
    print(f"kernels are in {folder}")
    return Exit.OK
