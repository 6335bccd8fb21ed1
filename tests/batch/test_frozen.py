"""A Numba function whose globals have changed since it was compiled must not be known by their present values."""

import runpy
import sys
from types import ModuleType

import numba
import numpy as np
import pytest

from asfm import fast
from asfm.batch.identity import fingerprint

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = """
import numba, numpy as np
weights, scale = np.arange(4.0), 2.0
inner = numba.njit(lambda chosen: weights[chosen].sum())
@numba.njit
def f(chosen):
    if len(chosen) > 9:
        raise ValueError("too many")
    return scale * inner(chosen)
"""


@pytest.mark.parametrize("change", ["scale = 3.0", "weights[1] = 9"])
def test_a_change_after_compilation_is_refused_until_it_is_compiled_again(change):
    script = {"__name__": "__main__"}
    exec(SOURCE, script)
    before = fingerprint(script["f"])
    script["f"](np.arange(2))
    assert fingerprint(script["f"]) == before
    exec(change, script)
    with pytest.raises(ValueError, match="recompile"):
        fingerprint(script["f"])
    exec("inner.recompile(); f.recompile()", script)
    assert fingerprint(script["f"]) != before


def test_numbas_cache_on_disk_freezes_globals_too(tmp_path, monkeypatch):
    path = tmp_path / "cached_oracle.py"
    path.write_text("import numba\n@numba.njit(cache=True)\ndef f(x): return x * scale")
    monkeypatch.setitem(sys.modules, "cached_oracle", ModuleType("cached_oracle"))

    def function(scale):
        return runpy.run_path(str(path), {"scale": scale}, "cached_oracle")["f"]

    assert function(2.0)(1.0) == 2
    assert fingerprint(function(2.0))
    with pytest.raises(ValueError, match="recompile"):
        fingerprint(function(3.0))


def test_a_stale_answer_is_not_kept_for_the_new_data(tmp_path):
    weights = np.arange(4.0)

    def solved(function):
        problem = fast.Problem(fast.Oracle(function, 4, gamma=1), 1)
        return fast.solve_many([problem], workers=1, checkpoint=tmp_path / "kept")[0].selected

    function = numba.njit(lambda chosen: weights[chosen].sum())
    assert solved(function) == (3,)
    weights[0] = 9
    with pytest.warns(RuntimeWarning, match="left out of the checkpoint"):
        assert solved(function) == (3,)
    assert solved(numba.njit(function.py_func)) == (0,)
