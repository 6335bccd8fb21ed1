"""The command as a whole: help, exit codes and messages."""

import os
import subprocess
import sys

import pytest

from asfm import __version__
from asfm.cli import parser
from asfm.solvers.solve import METHODS
from tests.cli.conftest import BENEFIT, ROOT


def python(*words, **options):
    return subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True, timeout=600, **options)


def test_help_loads_nothing_heavy():
    """It comes up at once, on a terminal that knows only ASCII too."""
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = python("-X", "importtime", "-m", "asfm", "solve", "--help", env=ascii_only, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "exit codes" in done.stdout, "argparse" in loaded) == (0, True, True)
    assert not loaded & {"numpy", "numba", "scipy"}


def test_standard_input_to_json():
    """A pipe gets the result's fields and nothing else."""
    words = ["-m", "asfm", "solve", "-", "--objective", "facility", "-k", "1", "--json"]
    done = python(*words, input="Å;B\n1,5;1\n".encode("utf-16"))
    assert done.returncode == 0
    assert done.stdout.count(b"\n") == 1
    assert rb'"labels": ["\u00c5"], "value": 1.5' in done.stdout


def test_the_choices_are_the_librarys():
    """The help lists them without loading the solvers."""
    assert set(parser.METHODS) == set(METHODS)


def test_version(asfm):
    """It is the package's."""
    assert asfm("--version")[:2] == (0, f"asfm {__version__}\n")


def test_compile_says_where_the_kernels_are(asfm, monkeypatch):
    """And on standard error how far it is."""

    def compile_ahead(samples, report):
        for sample in samples:
            report(sample.name)
        return "/kernels"

    monkeypatch.setattr("asfm.cli.compile.compile_ahead", compile_ahead)
    told = "compiled 1 of 2: variance reduction\ncompiled 2 of 2: modular\n"
    assert asfm("compile modular variance") == (0, "kernels are in /kernels\n", told)


def test_compile_lists_the_kinds_if_one_is_unknown(asfm):
    code, _, message = asfm("compile p-median")
    assert (code, "'p-median': choose one of facility, pmedian" in message) == (2, True)


def test_every_example_in_the_help_runs(asfm, monkeypatch):
    """In order, on the example files."""
    monkeypatch.setattr("asfm.cli.compile.compile_ahead", lambda *_: "/kernels")  # It is slow.
    examples = (
        parser.build_parser().epilog.partition("exit codes")[0].replace("\\\n", "").split("  asfm ")[1:]
    )
    assert len(examples) > 5
    for line in examples:
        quick = line.replace("-n 40 -k 8", "-n 10 -k 3") + (
            " --workers 1" if line.startswith("batch") else ""
        )
        assert asfm(quick).code == 0, line


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve", "either a FILE"),
        ("solve absent.csv --objective facility -k 1", "cannot read absent.csv"),
        ("solve . --objective facility -k 1", "cannot read"),
        ("solve benefit.csv -k 1", "--objective"),
        (f"solve {BENEFIT}", "-k"),
        (f"solve {BENEFIT} -k 9", "9"),
        (f"solve {BENEFIT} -n 2", "-n is for --generate"),
        (f"solve {BENEFIT} -k 2 --gamma 7", "gamma"),
        (f"solve {BENEFIT} -k 2 --include north", "did you mean 'North'"),
        (f"solve {BENEFIT} -k 2 --include North --exclude North", "North"),
        (f"solve {BENEFIT} -k 2 --group North", "AT_LEAST"),
        (f"solve {BENEFIT} --budget 3", "go together"),
        (f"solve {BENEFIT} -k 2 -o benefit.csv", "will not write"),
        (f"solve {BENEFIT} -k 2 -o a.csv --assignment ./a.csv", "will not write"),
        (f"solve {BENEFIT} -k 2 -o absent/a.json", "no folder"),
        ("solve bundle.csv --objective pairwise -k 2 --assignment a.csv", "--assignment is for"),
        ("solve stores.csv --objective pmedian -k 2", "--client, --candidate and --value"),
        ("solve --generate loc -k 2", "-n"),
        ("solve --generate loc -n 5 -k 2 --radius 1", "--radius is for a file"),
        ("generate loc -n 5000000 -k 2", "too large"),
        ("batch", "give some files"),
        ("batch '*.tsv' -k 2", "no file matches"),
        (f"batch {BENEFIT} -k 3-1", "1-8"),
        (f"batch {BENEFIT} -k 1 --checkpoint benefit.csv", "will not write"),
        (f"ratio {BENEFIT} --samples 5", "--gamma"),
        ("plot history benefit.csv -o a.png", "not JSON"),
        ("plot history absent.json -o a.png", "cannot read"),
        ("plot history absent.json -o a.doc", ".png"),
    ],
)
def test_a_mistake_gets_a_message_and_code_2(asfm, line, cause):
    """Never a traceback, and nothing on standard output."""
    run = asfm(line)
    assert (run.code, run.out) == (2, "")
    assert cause in run.err.rpartition("error: ")[2]


def test_an_unknown_gamma_is_code_3(asfm):
    """A cut method on a regression has no γ to rest on."""
    assert asfm("solve houses.csv --objective regression --target price -k 2 --method cg").code == 3
