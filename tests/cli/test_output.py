"""Where the command may write, and text on a stream with a narrow encoding."""

import io
import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from asfm import fast
from asfm.cli.output import require_writable


def test_an_input_is_not_overwritten_under_another_name(tmp_path, monkeypatch):
    """A hard link is a second name, as another letter case is on macOS and Windows."""
    monkeypatch.chdir(tmp_path)
    for name in ("towns.shp", "towns.dbf"):
        Path(name).touch()
    os.link("towns.shp", "other")
    for name in ("other", "towns.dbf"):
        with pytest.raises(fast.InputError, match="also uses it"):
            require_writable([name], ["towns.shp"])


def test_two_new_outputs_clash_only_where_the_disk_ignores_case(tmp_path, monkeypatch):
    outputs = [str(tmp_path / name) for name in ("a.json", "A.json")]
    monkeypatch.setattr(Path, "exists", lambda path: path.name in os.listdir(path.parent))
    require_writable(outputs, [])
    monkeypatch.setattr(
        Path, "exists", lambda path: path.name.lower() in map(str.lower, os.listdir(path.parent))
    )
    with pytest.raises(fast.InputError, match="also uses it"):
        require_writable(outputs, [])


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_results_print_in_any_code_page(monkeypatch, encoding):
    result = fast.load(Path(__file__).parents[1] / "io" / "samples" / "result-v1.json")
    result = replace(result, labels=("Łódź",), gamma=1.0)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
        print(result, fast.results_table([result]), fast.submodular_ratio(fast.Modular([1, 2])), flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert (text.count("\\u0141"), text.count("gamma = 1"), text.count("gamma-bar")) == (2, 2, 1)
