"""Imports point one way, and the light ones stay light."""

import ast
import collections
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "asfm"
LAYERS = [
    {"errors", "checks", "crs", "extras", "result"},
    {"kernels"},
    {"objectives"},
    {"solvers"},
    {"bulk", "ratio", "io", "plot"},
    {"batch"},
    {"fast"},
    {"cli", "sklearn", "__main__", "__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports():
    """Each file, with each dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield path.relative_to(PACKAGE).with_suffix("").parts, (prefix + alias.name).split(".")


def test_imports_point_one_way():
    ours = [(file, name) for file, name in imports() if name[0] == "asfm" and name[1:] and name[1] in RANK]
    assert [(file, name) for file, name in ours if RANK[name[1]] > RANK[file[0]]] == []


def test_no_cycles_between_folders():
    """Within each package, its modules and subfolders can be put in an order in which imports point one way."""
    needs = collections.defaultdict(set)
    for file, name in imports():
        # `f + g` must build a sum, which is itself an objective, so the base class imports that when it is called.
        if name[0] == "asfm" and (file, name[1:3]) != (("objectives", "base"), ["objectives", "sums"]):
            shared = sum(file[:count] == tuple(name[1 : count + 1]) for count in range(1, len(file) + 1))
            source, target = file[: shared + 1], tuple(name[1 : shared + 2])
            place = PACKAGE.joinpath(*target)
            if (
                source != target
                and source[-1] != "__init__"
                and (place.is_dir() or place.with_suffix(".py").exists())
            ):
                needs[source].add(target)
    assert ("solvers", "run") in needs["solvers", "mip"]
    graphlib.TopologicalSorter(needs).prepare()


def test_no_solver_names_a_family():
    used = {
        name[2] for file, name in imports() if file[0] == "solvers" and name[:2] == ["asfm", "objectives"]
    }
    assert used <= {"base", "inputs", "parts", "twins"}


def test_only_the_two_specialised_solvers_import_a_family_s_kernels():
    kernels = [(file, name) for file, name in imports() if "families" in name]
    used = {(file[1], name[3]) for file, name in kernels if file[0] == "solvers"}
    assert used <= {
        ("location", "location"),
        ("mincost", "coverage"),
        ("bottleneck", "bottleneck"),
        ("bottleneck", "coverage"),
    }


def test_only_sums_import_another_family_s_kernels():
    pairs = {
        (file[2] if file[1] == "families" else file[1], name[3])
        for file, name in imports()
        if name[:3] == ["asfm", "kernels", "families"] and file[0] == "kernels"
    }
    assert {user for user, family in pairs if user != family} <= {"sums"}


def test_no_class_name_is_defined_twice():
    trees = (ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_solver_reads_a_private_member_of_anything_but_itself():
    """Nor does it reach the objective through its parts' `origin`."""
    found = [
        f"{path.name}:{node.lineno}"
        for path in [*(PACKAGE / "solvers").rglob("*.py"), PACKAGE / "bulk.py", PACKAGE / "ratio.py"]
        if path.name != "cbc_worker.py"  # it sees no objective, and needs python-mip's handle on CBC
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and (
            re.fullmatch("_(?!_|replace|asdict).*", node.attr)
            or (node.attr, ast.unparse(node.value)[-1]) == ("origin", "f")
        )
        and ast.unparse(node.value) not in ("self", "process")
    ]
    assert found == []


def test_one_file_imports_mip():
    assert len({file for file, name in imports() if name[0] == "mip"}) == 1


def loaded_by(code):
    report = f"import sys; {code}; print(*sys.modules)"
    return set(subprocess.run([sys.executable, "-c", report], capture_output=True, text=True).stdout.split())


def test_heavy_modules_load_only_when_needed():
    heavy = {"mip", "highspy", "pandas", "matplotlib", "sklearn", "distributed", "tqdm", "narwhals", "pyproj"}
    assert loaded_by("import asfm") & {*heavy, "asfm", "numba", "numpy"} == {"asfm"}
    assert loaded_by("import asfm.fast") & {*heavy, "numba"} == {"numba"}
