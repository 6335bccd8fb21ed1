"""`asfm compile`."""

from argparse import Namespace

from tqdm import tqdm

from asfm.batch.ahead import compile_ahead, samples_of
from asfm.cli.output import Exit, say
from asfm.kernels.compiler.progress import is_watched


def run(arguments: Namespace) -> Exit:
    samples, finished = samples_of(arguments.kinds), []
    style = "{bar:10} compiled {n} of {total} in {elapsed}{postfix}"
    with tqdm(total=len(samples), bar_format=style, leave=False, disable=not is_watched()) as bar:

        def report(name: str) -> None:
            finished.append(name)
            if bar.disable:
                say(f"compiled {len(finished)} of {len(samples)}: {name}")
            bar.update()
            bar.set_postfix_str(name)

        folder = compile_ahead(samples, report)
    print(f"kernels are in {folder}")
    return Exit.OK
