import json

import pytest

from asfm.extras import require


def test_an_installed_module_is_returned():
    """`require` is a plain import where the package is there."""
    assert require("json.decoder", "plot") is json.decoder


def test_a_missing_package_names_the_command():
    """The message holds the command that installs the extra."""
    with pytest.raises(ImportError, match=r'needs absent_package.*pip install "\.\[plot\]"'):
        require("absent_package.part", "plot")


def test_a_broken_package_keeps_its_own_error(tmp_path, monkeypatch):
    """Installing the extra again would not help, so it is not advised."""
    (tmp_path / "broken_package.py").write_text("import absent_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="No module named 'absent_dependency'"):
        require("broken_package", "plot")
