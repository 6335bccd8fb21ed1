"""Opens the objectives that were pickled before pickles had a version.

Such a pickle holds an objective's private attributes, and names the kernels' tuples where they then stood.
"""

import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

# Stand-ins with the fields of that time. `Columns` has not moved.
_TUPLES = {
    "coverage": ("Cover", "columns clients empty"),
    "facility": ("Facility", "columns weights floor"),
    "influence": ("Reach", "columns targets empty"),
    "logdet": ("Covariance", "matrix"),
    "pairwise": ("Pairs", "mutual own"),
    "perturbed": ("Rewarded", "base codes slots entries sets rewards"),
    "regression": ("Design", "columns response total least_singular"),
}
for _file, (_name, _fields) in _TUPLES.items():
    _module = sys.modules[f"asfm.kernels.{_file}"] = ModuleType(f"asfm.kernels.{_file}")
    setattr(_module, _name, namedtuple(_name, _fields))


def definition_of(old: dict[str, Any]) -> dict[str, Any]:
    """The plain data of version 1, from the attributes in an unversioned pickle."""
    data: Any = old.get("_data")
    if "_function" in old:
        return {name: old[f"_{name}"] for name in ("function", "ratio", "batched", "cache_bytes")}
    if "_rewards" in old:
        return {name: old[f"_{name}"] for name in ("ratio", "promised", "rewards")} | {
            "useful": data.codes > 0
        }
    if "_columns" in old:
        return _clients(old)
    if hasattr(data, "mutual"):
        return {"own": data.own, **data.mutual._asdict(), "unit": old["_unit"]}
    return data._asdict()


def _clients(old: dict[str, Any]) -> dict[str, Any]:
    old = {"_shift": 0.0, "_unit": 0.0, "_lowest": -float("inf")} | old
    names = ["weights", "floor", "shift", "unit", "binary"]
    names += ["least_cost", "least_size", "lowest"] * ("_least_cost" in old)
    return old["_columns"]._asdict() | {name: old[f"_{name}"] for name in names if f"_{name}" in old}
