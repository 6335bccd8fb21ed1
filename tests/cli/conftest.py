import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from asfm.cli import main

ROOT = Path(__file__).parents[2]
BENEFIT = "benefit.csv --objective facility"
STORES = "stores.csv --objective pmedian --client tract --candidate store --value metres --weight people"


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def asfm(tmp_path, monkeypatch, capfd):
    """Run the command in a copy of the example files."""
    shutil.copytree(ROOT / "examples" / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capfd.readouterr())

    return run
