"""`asfm generate`."""

from argparse import Namespace

from asfm.cli.output import Exit, require_writable
from asfm.cli.problem import require_generable
from asfm.io.atomic import atomic_write
from asfm.io.instance import instance_json


def run(arguments: Namespace) -> Exit:
    require_writable([arguments.output], [])
    require_generable(arguments.n)
    text = instance_json(arguments.kind, arguments.n, arguments.k, arguments.gamma, arguments.seed)
    if arguments.output is None:
        print(text)
    else:
        with atomic_write(arguments.output) as stream:
            print(text, file=stream)
    return Exit.OK
