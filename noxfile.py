"""The project's checks. `nox` runs lint, types and tests; add `--no-venv` to use the current environment."""

import nox

nox.options.sessions = ["lint", "types", "tests"]
nox.options.reuse_existing_virtualenvs = True


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests."""
    session.install("-e", ".[dev]")
    session.run("pytest", *(session.posargs or ["-n", "auto"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style of all code."""
    session.install("ruff")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Check the types of the source."""
    session.install("-e", ".[dev]")
    session.run("mypy")


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Time each kernel and method. `-- save` keeps a baseline; `-- compare` fails if one is 25% slower."""
    modes = {
        "save": ["--benchmark-save=baseline"],
        "compare": ["--benchmark-compare", "--benchmark-compare-fail=min:25%"],
    }
    flags = [flag for word in session.posargs for flag in modes.get(word, [word])]
    session.install("-e", ".[dev]")
    session.run("pytest", "benchmarks", "--benchmark-only", *flags)


@nox.session
def peers(session: nox.Session) -> None:
    """Measure the ratios to other solvers. This takes about an hour."""
    session.install("-e", ".[dev,peers]")
    session.run("pytest", "benchmarks", "--benchmark-skip", *session.posargs)


@nox.session(python=["3.11", "3.13"])
def wheel(session: nox.Session) -> None:
    """Install from a built wheel and from a git URL, and run the main job outside the checkout."""
    session.install("pytest", "hypothesis")
    session.run("pytest", "tests/installation/test_installed.py", *session.posargs)
