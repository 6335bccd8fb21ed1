"""The chosen sites, and the clients that they serve, as GeoJSON points."""

import json
from collections.abc import Iterator, Mapping

import numpy as np

from asfm.crs import WGS84
from asfm.io.atomic import PathLike, atomic_write
from asfm.io.data import Layer
from asfm.io.reader import Reading
from asfm.io.results import label_to_json
from asfm.result import Result


def write_features(reading: Reading, result: Result, path: PathLike, *, clients: bool) -> None:
    """One feature for each chosen site, and with `clients` one for each client too."""
    assert reading.points is not None
    layer = reading.points.on_map()
    system, member = layer.system, {}
    if system and not system.same_as(WGS84):
        if system.urn:
            member = {"crs": {"type": "name", "properties": {"name": system.urn}}}
        elif system.kind != "unknown":  # GeoJSON cannot name a custom projection.
            layer = Layer(system.transform(layer.clients, WGS84), system.transform(layer.sites, WGS84), WGS84)
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": place}, "properties": properties}
        for place, properties in _points(reading, layer, result, clients)
    ]
    with atomic_write(path) as stream:
        stream.write(json.dumps({"type": "FeatureCollection", **member, "features": features}) + "\n")


def _points(
    reading: Reading, layer: Layer, result: Result, clients: bool
) -> Iterator[tuple[list[float], Mapping[str, object]]]:
    f = reading.f
    sites = [(layer.sites[j].tolist(), j) for j in result.selected]
    if not hasattr(f, "assignment"):
        yield from ((place, {"role": "site", "label": label_to_json(f.labels[j])}) for place, j in sites)
        return
    serving = f.assignment(np.array(result.selected, np.int64))
    weights = np.ones(len(serving)) if reading.weights is None else reading.weights
    counts, loads = (np.bincount(serving + 1, each, f.n + 1)[1:].tolist() for each in (None, weights))
    for place, j in sites:
        label = label_to_json(f.labels[j])
        yield place, {"role": "site", "label": label, "site": label, "clients": counts[j], "weight": loads[j]}
    for i, j in enumerate(serving.tolist() if clients else ()):
        label, site = label_to_json(reading.clients[i] if reading.clients else i), label_to_json(f.labels[j])
        about = {"role": "client", "label": label, "site": None if j < 0 else site}
        yield layer.clients[i].tolist(), {**about, "weight": float(weights[i])}
