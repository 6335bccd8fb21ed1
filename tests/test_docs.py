"""The manual is true: its examples run and print what it shows, its links lead somewhere, and its API is the code's."""

import contextlib
import inspect
import io
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest

from asfm import fast
from asfm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block, and the text block right after it if there is one.
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def timeless(text):
    return re.sub(r"[\d,]+ nodes, [\d.e-]+ s", "", text).split()


def printed_by(call, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        answer = call(*arguments)
    return answer, output.getvalue()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """Blocks run in order, among copies of the sample files."""
    shutil.copytree(ROOT / "examples/data", tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setitem(
        sys.modules, "__main__", types.ModuleType("__main__")
    )  # where pickle looks for classes
    names = vars(sys.modules["__main__"])
    for language, code, shown in BLOCK.findall(page.read_text()):
        if language == "python":
            output = printed_by(exec, compile(code, page.name, "exec"), names)[1]
            assert not shown or timeless(output) == timeless(shown)
        for command, shown in re.findall(r"^\$ asfm (.*)\n((?:[^$].*\n)*)", code, re.MULTILINE):
            status, output = printed_by(main, shlex.split(command))
            assert status == 0, command
            assert not shown or timeless(output) == timeless(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def plain_signature(thing):
    parameters = inspect.signature(thing).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def test_the_api_page_has_every_public_name_with_its_signature():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in fast.__all__ if not re.search(rf"`{name}[(`]", text)] == []
    listed = re.findall(r"(?:^\| |, )`([A-Za-z_.]{4,})(\(.*?\))`", text, re.MULTILINE)
    for name, signature in listed:
        if not name.startswith("f."):
            assert signature == plain_signature(eval(name, vars(fast))), name


@pytest.mark.parametrize("name", fast.__all__)
def test_every_public_name_has_a_docstring(name):
    thing = getattr(fast, name)
    members = [member for key, member in vars(thing).items() if not key.startswith("_") and callable(member)]
    assert all(one.__doc__ for one in [thing, *members])
