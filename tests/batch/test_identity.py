import sys
from types import ModuleType

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from tests.batch.problems import script
from tests.cases import KINDS, make_case

# Each defines `f`, whose values depend on the number written as X.
SOURCES = {
    "constant": "f = lambda s: X",
    "default": "def f(s, x=X): return x",
    "keyword default": "def f(s, *, x=X): return x",
    "global": "x = X\nf = lambda s: x",
    "closure": "f = (lambda x: lambda s: x)(X)",
    "inner function": "x = X\nf = lambda s: sum(x for _ in s)",
    "helper": "g = lambda: X\nf = lambda s: g()",
    "recursion": "f = lambda s: g(s)\ng = lambda s: f(s[1:]) if s else X",
    "attribute": "def f(s): return f.x\nf.x = X",
    "large array": "import numpy as np\na = np.zeros(9999)\na[5000] = X\nf = lambda s: np.sum(a[s])",
    "sparse": "from scipy import sparse\na = X * sparse.eye_array(3, format='csr')\nf = lambda s: a.sum()",
    "frame": "import pandas as pd\na = pd.DataFrame({'t': ['u', 'v'], 'x': [0, X]})\nf = lambda s: a.x.sum()",
    "generator": "import numpy as np\nr = np.random.default_rng(X)\nf = lambda s: r.random()",
    "set": "a = {'p', 'q', 'r', 's', X}\nf = lambda s: max(a) in {'t', 'u', 'v'}",
    "partial": "import functools\nf = functools.partial(max, X)",
    "built-in method": "f = {(): X}.get",
    "cached": "import functools\ng = functools.cache(lambda: X)\nf = lambda s: g()",
    "compiled": "import numba\nx = X\nf = numba.njit(lambda s: x)",
    "decorated": "import functools\ndef f(s): return 1\nf = functools.wraps(max)(lambda s, g=f: X * g(s))",
    "instance": "class F:\n def __call__(self, s): return self.x\nf = F()\nf.x = X",
    "method": "class F:\n def g(self, s): return self.h\n h = property(lambda self: X)\nf = F().g",
    "base class": "class B:\n g = staticmethod(lambda: X)\nclass F(B):\n __slots__ = 'a'\nf = F().g, F()",
    "dataclass": "import dataclasses\n@dataclasses.dataclass\nclass F:\n x: int\nf = F(X)",
    "objective": "from asfm import fast\ng = fast.FacilityLocation([[X]])\nf = lambda s: g(s)",
    "model": "from sklearn.linear_model import Ridge\nm = Ridge(X).fit([[0], [1]], [0, 1])\nf = m.predict",
    "own module": "import own\nown.x = X\nf = lambda s: own.x",
    "own module in a closure": "import own\nown.x = X\nf = (lambda m: lambda s: m.x)(own)",
    "import inside": "import own\nown.x = X\ndef f(s):\n from own import x\n return x",
}


def fingerprints(number, prefix=""):
    """The fingerprint of each source's `f`."""
    sys.modules["own"] = ModuleType("own")
    try:
        found = {}
        for name, source in SOURCES.items():
            namespace = {"__name__": "__main__"}
            exec(prefix + source.replace("X", str(number)), namespace)
            found[name] = fingerprint(namespace["f"])
        return found
    finally:
        del sys.modules["own"]


def test_a_change_anywhere_in_reach_of_a_function_is_seen():
    """Else a checkpoint would call an old answer optimal."""
    before, after = fingerprints(1), fingerprints(2)
    assert [name for name in SOURCES if before[name] == after[name]] == []


def test_lines_and_unused_globals_do_not_count():
    """An edit elsewhere in the script keeps the results."""
    assert fingerprints(1) == fingerprints(1, prefix="# a comment\nunused = open\n")


def test_another_process_gets_the_same_fingerprints(tmp_path):
    """Addresses and the order of sets differ from one process to the next."""
    with script(tmp_path, "from tests.batch.test_identity import *\nprint(fingerprints(1))") as process:
        assert process.communicate(timeout=120)[0].strip() == str(fingerprints(1))


def test_things_that_differ_get_different_fingerprints():
    """Types, shapes and the borders between parts all count."""
    zeros = np.zeros(4)
    things = [
        1,
        1.0,
        True,
        "1",
        b"1",
        None,
        (1,),
        [1],
        {1},
        {1: 1},
        ((1,), 2),
        (1, (2,)),
        ("ab", ""),
        ("a", "b"),
    ]
    things += [
        zeros,
        zeros.reshape(2, 2),
        zeros.astype(int),
        zeros.astype(object),
        np.ma.array(zeros, mask=True),
    ]
    things += [np.sum, np.prod, np.add, np.multiply, np.datetime64(1, "ns"), np.datetime64(1, "s")]
    things += [sparse.eye_array(3, k=offset, format="csr") for offset in (1, -1)]
    assert len({fingerprint(thing) for thing in things}) == len(things)


@pytest.mark.parametrize("kind", KINDS)
def test_an_objective_goes_by_its_data(kind):
    """Building it again or using it changes nothing, and other data do."""
    f, same, other = (make_case(kind, 6, seed).f for seed in (1, 1, 2))
    same([0, 1])
    assert fingerprint(f) == fingerprint(same) != fingerprint(other)


def test_layout_and_use_do_not_count():
    """The same numbers are the same data."""
    matrix = np.arange(6.0).reshape(2, 3)
    assert fingerprint(matrix) == fingerprint(np.asfortranarray(matrix))
    used = sparse.csr_array(matrix)
    used.max()
    assert fingerprint(used) == fingerprint(sparse.csr_array(matrix))


def test_hidden_state_is_refused():
    """A generator's place cannot be read."""
    with pytest.raises(TypeError, match="generator"):
        fingerprint(x for x in "ab")


def test_a_function_that_names_asfm_keeps_its_checkpoints_after_an_upgrade():
    assert fingerprint(fast) == "c4b1823e053f2a7187cfe690a71306a5"  # as in version 0.1.0
