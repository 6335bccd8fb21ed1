"""A generated instance as versioned JSON: the data themselves, so that it outlives any random generator."""

import json
import re
from typing import Any

import numpy as np

from asfm.errors import InputError
from asfm.io.source import Source
from asfm.objectives.base import Objective
from asfm.objectives.blackbox.perturbed import Perturbed
from asfm.objectives.generate import build, draw, generate

VERSION = 1
_FORMAT = "asfm-instance"
OBJECTIVE_OF = {"loc": "facility", "cov": "coverage", "inf": "influence"}


def instance_json(kind: str, n: int, k: int, gamma: float, seed: int) -> str:
    """What `generate` makes of these arguments, as one line of JSON."""
    f = generate(kind, n, k, gamma=gamma, seed=seed)
    matrix, weights = draw(kind, n, seed)
    rewards = f.rewards if isinstance(f, Perturbed) else {}
    document = {
        "format": _FORMAT,
        "version": VERSION,
        "kind": kind,
        "k": k,
        "gamma": gamma,
        "seed": seed,
        "matrix": np.asarray(matrix, dtype=float).tolist(),
        "weights": None if weights is None else np.asarray(weights, dtype=float).tolist(),
        "rewards": [[list(map(int, members)), float(reward)] for members, reward in rewards.items()],
    }
    return json.dumps(document, allow_nan=False)


def is_json(source: Source) -> bool:
    start = source.content[:200].replace(b"\0", b"")
    return bool(re.match(rb'[\xef\xbb\xbf\xfe\xff\s]*(\[\s*)?(\{\s*"|\[)', start))


def read_instance(source: Source) -> tuple[Objective, str, int]:
    """The objective, its name for `--objective`, and the k that it was made for."""
    with source.reporting_damage("JSON", (ValueError, RecursionError)):
        document = json.loads(source.text(None))
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise source.error("this JSON is no instance from `asfm generate`. Give other data as CSV or GeoJSON")
    if (version := document.get("version")) != VERSION:
        raise source.error(f"it has format version {version!r}, and this asfm reads {VERSION}: upgrade asfm")
    try:
        return _objective(document), OBJECTIVE_OF[document["kind"]], document["k"]
    except KeyError as error:
        raise source.error(f"this instance lacks the field {error}") from None
    except InputError as error:
        raise source.error(str(error)) from None
    except (TypeError, ValueError, OverflowError) as error:
        raise source.error(f"this instance is damaged: {error}") from None


def _objective(document: dict[str, Any]) -> Objective:
    if document["kind"] not in OBJECTIVE_OF or type(document["k"]) is not int:
        raise ValueError(f"kind must be one of {', '.join(OBJECTIVE_OF)}, and k a whole number")
    base = build(document["kind"], document["matrix"], document["weights"])
    rewards: dict[tuple[int, ...], float] = {}
    for members, reward in document["rewards"]:
        positions = tuple(sorted({j for j in members if type(j) is int and 0 <= j < base.n}))
        if not 0 < len(positions) == len(members) or positions in rewards or not 0 <= reward < np.inf:
            raise ValueError(f"the reward {reward!r} of the set {members!r} is repeated or out of range")
        rewards[positions] = float(reward)
    if not 0 < document["gamma"] <= 1:
        raise ValueError("gamma must lie in (0, 1]")
    return Perturbed._restore(base, float(document["gamma"]), rewards) if rewards else base
