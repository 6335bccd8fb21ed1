"""The flags and the help. Nothing heavy is imported here."""

import argparse
import math
import re
from contextlib import suppress
from dataclasses import fields

from asfm import __version__
from asfm.io.options import SAMPLING, ReadOptions, flag

METHODS = ("auto", "search", "mip", "greedy", "astar", "cg", "mcg", "icg", "bc-icg")
KINDS = ("loc", "cov", "inf")

_EXAMPLES = {
    "solve": """\
  asfm solve benefit.csv --objective facility -k 2
  asfm solve stores.csv --objective pmedian -k 2 \\
      --client tract --candidate store --value metres --weight people
  asfm solve towns.csv --objective coverage --radius 15000 --weight people -k 2
  asfm solve towns.csv --objective coverage --radius 15000 --reach 95%
  asfm solve baskets.txt --objective coverage --format baskets -k 2
  asfm solve passages.csv --objective pairwise --metric cosine --weight relevance -k 3
  asfm solve houses.csv --objective regression --target price -k 2 --json
  asfm solve follows.csv --objective cascades --probability 0.3 -k 2
  asfm solve --generate loc -n 40 -k 8""",
    "generate": "  asfm generate loc -n 20 -k 5 --seed 1 -o loc.json",
    "ratio": "  asfm ratio --generate cov -n 10 -k 3",
    "batch": "  asfm batch benefit.csv --objective facility -k 1-3 --method search,greedy -o runs.json",
    "plot": "  asfm plot sizes runs.json -o sizes.png",
    "compile": "  asfm compile pmedian coverage",
}
_EXIT_CODES = """\
exit codes:
  0    done; the status says whether the answer is proved
  1    the system failed: a full disk, no memory
  2    a flag or a file cannot be used
  3    γ or monotonicity is unknown where it is needed, or is refuted
  4    a problem of a batch failed
  130  interrupted; the best answer so far is still given"""


def build_parser() -> argparse.ArgumentParser:
    """The parser of `asfm` and its subcommands."""
    parser = argparse.ArgumentParser(
        "asfm",
        description="Pick the best k of n things, and prove the choice optimal.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()) + f"\n\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"asfm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, usage, summary, add_flags in (
        ("solve", "FILE --objective NAME -k K", "find the best set for one problem", _solve),
        ("generate", "KIND -n N -k K", "write one of the paper's random instances", _generate),
        ("ratio", "FILE --objective NAME", "compute the submodularity ratio γ, with a witness", _ratio),
        ("batch", "FILE... -k K,K,...", "solve many problems on every core", _batch),
        ("plot", "KIND RESULTS... -o PICTURE", "draw saved results", _plot),
        ("compile", "[KIND ...]", "compile the kernels in advance, for containers and clusters", _compile),
    ):
        command = commands.add_parser(
            name,
            prog=f"asfm {name}",
            usage=f"%(prog)s {usage} [options]",
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"examples:\n{_EXAMPLES[name]}\n\n{_EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        add_flags(command)
    return parser


def add_problem_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that may differ between the problems of a batch."""
    parser.add_argument("-k", type=sizes, action="extend", help="how many to choose: 4, or 2,4,6, or 1-8")
    parser.add_argument("--method", type=methods, action="extend", help=f"any of {','.join(METHODS)}")
    _file_flags(parser)
    _solver_flags(parser)


def sizes(text: str) -> list[int]:
    """Numbers and ranges, separated by commas."""
    found: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", part)
        if not ends or int(ends[1]) > int(ends[2] or ends[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is not like 4, or 2,4,6, or 1-8")
        found += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return found


def methods(text: str) -> list[str]:
    """Methods, separated by commas."""
    found = [part.strip() for part in text.split(",")]
    if not set(found) <= set(METHODS):
        raise argparse.ArgumentTypeError(f"{text!r} is not among {', '.join(METHODS)}")
    return found


def target(text: str) -> dict[str, float]:
    """A percentage or a value, as the argument of `solve_target` that takes it."""
    is_share, number = text.strip().endswith("%"), math.nan
    with suppress(ValueError):
        number = float(text.strip().removesuffix("%"))
    if not (0 <= number <= 100 if is_share else math.isfinite(number)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a value nor a share from 0% to 100%")
    return {"fraction": number / 100} if is_share else {"target": number}


def byte_count(text: str) -> int:
    """Bytes, with K, M or G for powers of 1024."""
    found = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMG]?)i?B?", text, re.IGNORECASE)
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 500M or 2G")
    return int(float(found[1]) * 1024 ** " KMG".index(found[2].upper() or " "))


def group(text: str) -> tuple[str, int, int | None]:
    """LABELS:AT_LEAST:AT_MOST, where either count may be left empty."""
    found = re.fullmatch(r"(.+):(\d{0,9}):(\d{0,9})", text)
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not LABELS:AT_LEAST:AT_MOST, like a,b,c:1:2")
    return found[1], int(found[2] or 0), int(found[3]) if found[3] else None


def linear(text: str) -> tuple[str, float, float]:
    """FILE[:COLUMN]:AT_LEAST:AT_MOST, where either total may be left empty."""
    with suppress(ValueError):
        source, lower, upper = text.rsplit(":", 2)
        return source, float(lower or "-inf"), float(upper or "inf")
    raise argparse.ArgumentTypeError(
        f"{text!r} is not FILE[:COLUMN]:AT_LEAST:AT_MOST, like sites.csv:staff::40"
    )


def _solve(parser: argparse.ArgumentParser) -> None:
    _one_input(parser, "how many to choose; OR-Library, MDPLIB and generated instances have their own")
    parser.add_argument("--method", choices=METHODS, help="default: auto, which picks an exact method")
    reach = "find the fewest, or with --costs the cheapest, that reach a share such as 95%%, or a value"
    parser.add_argument("--reach", type=target, metavar="TARGET", help=reach)
    parser.add_argument("--sizes", action="store_true", help="solve for every size from 1 to k")
    _file_flags(parser)
    _solver_flags(parser)
    assignment = "write which site serves each client: as GeoJSON if FILE ends in .geojson, else as CSV"
    _results(parser).add_argument("--assignment", metavar="FILE", help=assignment)


def _generate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=KINDS, help="facility location, coverage or influence")
    parser.add_argument("-n", type=int, required=True, help="the number of candidates")
    parser.add_argument("-k", type=int, required=True, help="the largest size of a perturbed set")
    parser.add_argument("--gamma", type=float, default=0.8, help="submodular ratio (default 0.8; 1 is exact)")
    parser.add_argument("--seed", type=int, default=0, help="default 0")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")


def _ratio(parser: argparse.ArgumentParser) -> None:
    _one_input(parser, "with --generate: the largest size of a perturbed set")
    add = parser.add_argument
    add("--size", type=int, help="look only at sets of at most this size (default: all)")
    add("--gamma", type=float, help="exit with 3 if this γ is refuted; with --generate, also the instance's")
    add("--samples", type=int, metavar="N", help="test --gamma on N random samples instead of enumerating")
    add("--seed", type=int, help="for the samples, and for --generate")
    add("--json", action="store_true", help="print JSON")
    _quiet(parser)
    _file_flags(parser)


def _batch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="files, or quoted patterns such as 'data/**/*.csv'")
    add("--manifest", metavar="FILE", help="a table of problems: `file`, `name`, and a column for each flag")
    add("--workers", type=int, metavar="N", help="how many processes (default: one a core)")
    add("--checkpoint", metavar="FILE", help="keep each finished result here; a rerun solves only the others")
    add_problem_flags(parser)
    _results(parser)


def _compile(parser: argparse.ArgumentParser) -> None:
    kinds = "a name that --objective takes, or oracle, perturbed, sum or worst-case; by default all"
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=kinds)


def _plot(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("kind", choices=("history", "profile", "sizes", "sites"), help="value and bound over time; "
        "performance profiles of a batch's methods; value against k; a map of the chosen sites")  # fmt: skip
    add("results", nargs="+", metavar="RESULTS", help="JSON files from --output")
    add("-o", "--output", metavar="PICTURE", required=True, help="a .png, .svg or .pdf file")
    measures = ("seconds", "nodes", "evaluations", "bips", "cuts")
    add("--measure", choices=measures, help="profile: what to compare")
    add("--data", metavar="FILE", help="sites: the file of coordinates that was solved, with the same flags")
    _file_flags(parser)


def _one_input(parser: argparse.ArgumentParser, about_k: str) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="the data; - is standard input")
    scenarios = "in place of one file, several scenarios; the worst one counts"
    parser.add_argument("--worst-of", nargs="+", metavar="FILE", help=scenarios)
    parser.add_argument("--generate", choices=KINDS, help="in place of a file, one of the paper's instances")
    parser.add_argument("-n", type=int, help="with --generate: the number of candidates")
    parser.add_argument("-k", type=int, help=about_k)


def _file_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group(
        "reading the file",
        "A COLUMN is a name, or a number from 1. COLUMNS are like a,b or, for a range, a:f.\n"
        "An AMOUNT is one number for all, a column's name, a FILE like that of --weights, or FILE:COLUMN.",
    )
    for option in (one for one in fields(ReadOptions) if one.name not in SAMPLING):
        about = dict(option.metadata)
        kind = about.pop("kind")
        if kind is bool:
            about = {"help": about["help"], "action": argparse.BooleanOptionalAction}
        else:
            about |= {"action": "append"} if kind is list else {"type": kind}
        flags.add_argument(flag(option.name), **about)


def _solver_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("constraints (LABELS are separated by commas)").add_argument
    add("--include", action="append", metavar="LABELS", help="these must be chosen, and count toward k")
    add("--exclude", action="append", metavar="LABELS", help="these must not be chosen")
    counts, about = "LABELS:AT_LEAST:AT_MOST", "how many of these must and may be chosen"
    add("--group", "--groups", action="append", type=group, metavar=counts, help=about)
    add("--at-least", type=int, metavar="N", help="the fewest to choose, if the objective can decrease")
    add("--costs", metavar="FILE", help="each candidate's cost: labels and costs, or one cost a line")
    add("--cost-column", metavar="COLUMN", help="the costs' column, where that file has several")
    add("--budget", type=float, help="the limit on the total cost of the chosen")
    totals, about = "FILE[:COLUMN]:AT_LEAST:AT_MOST", "limits on the total of another number of the chosen"
    add("--linear", action="append", type=linear, metavar=totals, help=about)
    add = parser.add_argument_group("solving").add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with the best set and bound so far")
    add("--gap", type=float, help="stop once the relative gap is this small, such as 0.01")
    add("--top", type=int, metavar="N", help="give the N best sets")
    add("--gamma", type=float, help="the submodular ratio γ to assume; with --generate, the instance's")
    add("--seed", type=int, help="for the method's random choices, cascades and --generate (default 0)")
    add("--threads", type=int, metavar="N", help="how many threads (default 1; -1 is every core)")
    add("--master", choices=("cbc", "native"), help="the solver of the cut methods' master problems")
    samples = "how many cascades to draw (default: for an error of 1%%); for icg, λ (default 10k)"
    add("--samples", type=int, metavar="N", help=samples)
    add("--presolve", action=argparse.BooleanOptionalAction, help="reduce the problem first (the default)")
    add("--memory-limit", type=byte_count, metavar="SIZE", help="for open nodes and cuts, such as 2G")


def _results(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    flags = parser.add_argument_group("running, and output")
    add = flags.add_argument
    add("--scheduler", metavar="ADDRESS", help="work on the Dask cluster with this scheduler")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")
    add("--json", action="store_true", help="print the result's fields as JSON, and nothing else")
    output = "also save the result: as CSV if FILE ends in .csv, the sites if in .geojson, else as JSON"
    add("-o", "--output", metavar="FILE", help=output)
    _quiet(flags)
    return flags


def _quiet(flags: argparse._ActionsContainer) -> None:
    flags.add_argument("-q", "--quiet", action="store_true", help="do not say what was read; warnings remain")
