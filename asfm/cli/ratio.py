"""`asfm ratio`."""

import json
from argparse import Namespace
from dataclasses import asdict

from asfm import checks
from asfm.cli.output import Exit, say
from asfm.cli.problem import given, one_problem, reporting
from asfm.errors import InputError
from asfm.ratio import Ratio, RatioCheck, check_ratio, submodular_ratio
from asfm.text import one_line


def run(arguments: Namespace) -> Exit:
    if arguments.samples is not None and arguments.gamma is None:
        raise InputError("--samples tests a ratio, so give one with --gamma")
    if arguments.k is not None and arguments.generate is None:
        raise InputError("-k is for --generate; --size limits the sets that are looked at")
    if arguments.seed is not None and arguments.samples is None and arguments.generate is None:
        say("warning: --seed has no effect without --samples or --generate")
    claimed = None if arguments.gamma is None else checks.ratio(arguments.gamma)
    with reporting(arguments.quiet) as log:
        f = one_problem(arguments, log).f
    found: Ratio | RatioCheck
    if claimed is not None and arguments.samples is not None:
        found = check_ratio(f, claimed, **given(arguments, "size", "samples", "seed"))
        witnesses, refuted = [found.witness], found.refuted
    else:
        try:
            found = submodular_ratio(f, arguments.size)
        except InputError as error:
            advice = str(error).replace("a size", "a --size").replace("check_ratio", "--gamma and --samples")
            raise InputError(advice) from None
        witnesses = [found.witness, found.decrease]
        refuted = claimed is not None and (not found.monotone or found.gamma < claimed * (1 - 1e-9))
    named = sorted({position for one in witnesses if one for position in (one.element, *one.larger)})
    labels = {position: f.labels[position] for position in named}
    if arguments.json:
        print(json.dumps({**asdict(found), "labels": labels}))
    else:
        print(found)
        if any(position != label for position, label in labels.items()):
            print(one_line("positions: " + ", ".join(f"{j} is {label}" for j, label in labels.items())))
    if refuted:
        say(f"asfm: f is not non-decreasing with γ = {claimed:g}")
    return Exit.ASSUMPTION if refuted else Exit.OK
