"""The project's checks. `nox` runs lint, types, docs and tests; add `--no-venv` to use the current environment."""

from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "docs", "tests"]
nox.options.reuse_existing_virtualenvs = True


def install(session: nox.Session, *packages: str) -> None:
    """Install into the session's own environment. With `--no-venv` the current one is used as it is."""
    if session.venv_backend != "none":
        session.install(*packages)


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests."""
    install(session, "-e", ".[dev]")
    session.run("pytest", *(session.posargs or ["-n", "auto"]))


@nox.session(python="3.11", venv_backend="uv", reuse_venv=False)
def lowest(session: nox.Session) -> None:
    """Run the tests on the lowest version of each dependency that pyproject.toml allows."""
    if session.venv_backend != "uv":
        session.error("this session downgrades packages, so it needs an environment of its own")
    session.install(
        "--resolution=lowest-direct", "--only-binary=:all:", "-r", "pyproject.toml", "--extra=all"
    )
    # Held there, or pandas would bring a newer NumPy.
    pins = Path(session.create_tmp(), "lowest.txt")
    pins.write_text(str(session.run("uv", "pip", "freeze", external=True, silent=True, stderr=None)))
    tools = "hypothesis", "pandas", "psutil", "pytest", "pytest-xdist", "threadpoolctl"
    session.install("--constraint", str(pins), "-e", ".", *tools)
    session.run("pytest", *(session.posargs or ["-n", "auto"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style of all code."""
    install(session, "ruff")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Check the types of the source."""
    install(session, "-e", ".[dev]")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual and the API reference in build/site. Any warning, such as a broken link, is an error."""
    install(session, "-e", ".[docs]")
    options = "--fail-on-warning", "--fresh-env", "--quiet", "--conf-dir=docs", "--doctree-dir=build/doctrees"
    session.run("sphinx-build", *options, ".", "build/site")


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Time each kernel and method. `-- compare [COMMIT]` fails if one is 10% slower than at that commit."""
    install(session, "-e", ".[dev]")
    if session.posargs[:1] == ["compare"]:
        session.run("python", "-m", "benchmarks.compare", *session.posargs[1:])
    else:
        session.run("pytest", "benchmarks", "--benchmark-only", *session.posargs)


@nox.session
def peers(session: nox.Session) -> None:
    """Measure the ratios to other solvers. This takes about two hours."""
    install(session, "-e", ".[dev,peers]")
    session.run("pytest", "benchmarks", "--benchmark-skip", *session.posargs)


@nox.session
def dist(session: nox.Session) -> None:
    """Write to dist/ a source distribution, and a wheel with compiled kernels. `-- KIND ...` compiles only those."""
    build(session, session.posargs)


@nox.session(python=["3.11", "3.13"])
def wheel(session: nox.Session) -> None:
    """Install from the wheel of `dist`, from source and from a git URL, and run the main job outside the checkout."""
    build(session, [])
    install(session, "pytest", "hypothesis")
    session.run("pytest", "tests/installation", *session.posargs)


def build(session: nox.Session, kinds: list[str]) -> None:
    """The wheel is built from the source distribution, for the session's Python."""
    install(session, "build")
    session.run("python", "-m", "build", env={"ASFM_WHEEL_KERNELS": " ".join(kinds) or "all"})
