"""Opens the objectives that earlier releases pickled.

A pickle names the module in which each class then stood. One that has no version also holds the objective's private
attributes, among them the kernels' tuples of that time.
"""

import sys
from collections import namedtuple
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Each old module of `asfm.objectives`: the module that now holds its classes, and their names.
_MOVED = {
    "concave": ("returns.concave", "Concave"),
    "coverage": ("coverage.coverage", "Coverage"),
    "entropy": ("design.entropy", "Entropy"),
    "facility": ("location.facility", "FacilityLocation"),
    "influence": ("returns.influence", "Influence"),
    "inputs": ("inputs.arrays", "Unlabelled"),
    "logdet": ("design.logdet", "LogDet _Design"),
    "modular": ("sums.modular", "Modular"),
    "oracle": ("blackbox.oracle", "Oracle"),
    "pairwise": ("pairwise.pairwise", "Pairwise _Dispersion"),
    "perturbed": ("blackbox.perturbed", "Perturbed"),
    "pmedian": ("location.pmedian", "PMedian"),
    "regression": ("regression.regression", "Regression"),
    "sums": ("sums.sums", "Sum"),
    "variance": ("design.variance", "VarianceReduction"),
}
# Each old module of `asfm.kernels`: its tuple, and the fields that it had. `Columns` has not moved.
_TUPLES = {
    "coverage": ("Cover", "columns clients empty"),
    "facility": ("Facility", "columns weights floor"),
    "influence": ("Reach", "columns targets empty"),
    "logdet": ("Covariance", "matrix"),
    "pairwise": ("Pairs", "mutual own"),
    "perturbed": ("Rewarded", "base codes slots entries sets rewards"),
    "regression": ("Design", "columns response total least_singular"),
}


def _old_module(name: str) -> ModuleType:
    """The module of that name if there still is one, so that a stand-in never hides it."""
    return import_module(name) if find_spec(name) else sys.modules.setdefault(name, ModuleType(name))


def _moved_class(old: str, name: str) -> type:
    new, names = _MOVED[old]
    if name not in names.split():
        raise AttributeError(f"module 'asfm.objectives.{old}' has no attribute {name!r}")
    return getattr(import_module(f"asfm.objectives.{new}"), name)


for _file in _MOVED:
    vars(_old_module(f"asfm.objectives.{_file}"))["__getattr__"] = partial(_moved_class, _file)
for _file, (_name, _fields) in _TUPLES.items():
    setattr(_old_module(f"asfm.kernels.{_file}"), _name, namedtuple(_name, _fields))


def definition_of(old: dict[str, Any]) -> dict[str, object]:
    """The plain data of version 1, from the attributes in an unversioned pickle."""
    data: Any = old.get("_data")
    if "_function" in old:
        return {name: old[f"_{name}"] for name in ("function", "ratio", "batched", "cache_bytes")}
    if "_rewards" in old:
        kept = {name: old[f"_{name}"] for name in ("ratio", "promised", "rewards")}
        return kept | {"useful": data.codes > 0}
    if "_columns" in old:
        return _clients(old)
    if hasattr(data, "mutual"):
        return {"own": data.own, **data.mutual._asdict(), "unit": old["_unit"]}
    return data._asdict()


def _clients(old: dict[str, Any]) -> dict[str, object]:
    old = {"_shift": 0.0, "_unit": 0.0, "_lowest": -float("inf")} | old
    names = ["weights", "floor", "shift", "unit", "binary"]
    names += ["least_cost", "least_size", "lowest"] * ("_least_cost" in old)
    return old["_columns"]._asdict() | {name: old[f"_{name}"] for name in names if f"_{name}" in old}
