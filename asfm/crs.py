"""Coordinate reference systems: what a layer's coordinates mean, and how to measure distances between them.

pyproj, from the `geo` extra, knows every system. Without it a few common ones are recognised by their codes, and any
other is guessed from the coordinates, with a warning. Coordinates are always (x, y), so longitude comes first.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asfm.errors import InputError
from asfm.extras import install_hint, optional

if TYPE_CHECKING:
    from pyproj import CRS

Floats = NDArray[np.float64]
Kind = Literal["geographic", "projected", "unknown"]

# National grids keep lengths within this share of the truth. Web Mercator does so only near the equator.
MAX_SCALE_ERROR = 0.02
_SAMPLED_POINTS = 200
_CODE = re.compile(r"(?i)\b(EPSG|ESRI|OGC|IGNF|IAU_2015)(?:[:/][\d.]*)?[:/](\w+)$")
# What is known without pyproj: WGS 84 and the datums within metres of it, UTM zones on those, and Web Mercator.
_DEGREES = re.compile(r"OGC:CRS8[34]|EPSG:(4326|4269|4258|4283|4979|4674|4490|4612|4617|4167|6668|7844)")
_UTM = re.compile(r"EPSG:(32[67](0[1-9]|[1-5]\d|60)|258(2[89]|3[0-8])|269(0[1-9]|1\d|2[0-3]))")
_WEB_MERCATOR = re.compile(r"(EPSG|ESRI):(3857|3785|900913|102100|102113)")
_WEB_MERCATOR_RADIUS = 6_378_137.0


@dataclass(frozen=True)
class CoordinateSystem:
    """A coordinate reference system. `name` is its code where it has one, such as "EPSG:32616"."""

    name: str
    kind: Kind
    unit: str = ""
    crs: "CRS | None" = field(default=None, repr=False)

    @classmethod
    def of(cls, definition: object) -> "CoordinateSystem":
        """From a code, a URN, WKT, PROJJSON or a `pyproj.CRS`. What cannot be interpreted has the kind "unknown"."""
        code = _code(definition)
        if code in ("OGC:CRS84", "EPSG:4326"):  # The usual case does not wait for pyproj to load.
            return WGS84
        if code and _WEB_MERCATOR.fullmatch(code):
            code = "EPSG:3857"
        if crs := _parsed(definition, code):
            name = code or ":".join(crs.to_authority(min_confidence=90) or [crs.name])
            if crs.is_geocentric or len(crs.axis_info) < 2:
                raise InputError(f"the coordinate system {name} is no map of the earth's surface. Reproject")
            kind: Kind = "geographic" if crs.is_geographic else "projected"
            return cls(name, kind, crs.axis_info[0].unit_name, crs)
        if code and _DEGREES.fullmatch(code):
            return cls(code, "geographic", "degree")
        if code and (code == "EPSG:3857" or _UTM.fullmatch(code)):
            return cls(code, "projected", "metre")
        return cls(code or repr(str(definition)[:60]), "unknown")

    @property
    def urn(self) -> str | None:
        """The name by which GeoJSON refers to it, if it has a code."""
        is_code = re.fullmatch(r"\w+:\w+", self.name)
        return f"urn:ogc:def:crs:{self.name.replace(':', '::')}" if is_code else None

    def same_as(self, other: "CoordinateSystem") -> bool:
        """Whether equal coordinates are the same place in both."""
        if self.crs and other.crs:
            return self.crs.equals(other.crs, ignore_axis_order=True)
        return self == other or bool(_DEGREES.fullmatch(self.name) and _DEGREES.fullmatch(other.name))

    def transform(self, points: Floats, target: "CoordinateSystem") -> Floats:
        """`points` in the system `target`. Raises an `InputError` if they cannot be converted."""
        if self.same_as(target):
            return points
        failure = f"cannot convert from the coordinate system {self.name} to {target.name}"
        pyproj = optional("pyproj")
        if not pyproj and self.name == "EPSG:3857" and target.same_as(WGS84):
            return self.degrees(points)
        if not pyproj or "unknown" in (self.kind, target.kind):
            raise InputError(f"{failure}. Give both layers the same one{_or_install()}")
        try:
            converted = _converted(points, self.crs or self.name, target.crs or target.name)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{failure}: {error}") from None
        if not np.isfinite(converted).all():
            raise InputError(f"{failure}: some points lie outside it. Check each layer's system")
        return converted

    def degrees(self, points: Floats) -> Floats:
        """Longitudes and latitudes in degrees on this system's own datum, or NaN where it cannot tell."""
        if self.crs and (geodetic := self.crs if self.kind == "geographic" else self.crs.geodetic_crs):
            angles = points if self.kind == "geographic" else _converted(points, self.crs, geodetic)
            unit = geodetic.axis_info[0].unit_conversion_factor  # in radians; some systems count in grads
            return angles if math.isclose(unit, math.pi / 180) else np.degrees(angles * unit)
        if self.name == "EPSG:3857":
            x, y = points.T / _WEB_MERCATOR_RADIUS
            return np.degrees(np.column_stack([x, 2 * np.arctan(np.tanh(y / 2))]))
        return points if self.kind == "geographic" else np.full(points.shape, np.nan)

    def scale_error(self, points: Floats) -> float:
        """The largest relative error of a short distance on the map, near these points. 0 if it is unknown."""
        if self.kind != "projected" or not len(points):
            return 0.0
        spread = points[:: len(points) // _SAMPLED_POINTS + 1]
        sample = np.vstack([spread, points[points.argmin(axis=0)], points[points.argmax(axis=0)]])
        metres = self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0
        step = 100.0  # metres
        with np.errstate(all="ignore"):
            start, errors = np.radians(self.degrees(sample)), []
            for angle in np.arange(4) * math.pi / 4:
                moved = sample + step / metres * np.array([math.cos(angle), math.sin(angle)])
                chords = _on_sphere(np.radians(self.degrees(moved))) - _on_sphere(start)
                errors.append(np.abs(step / np.linalg.norm(chords, axis=1) - 1))
        return float(np.max(errors, initial=0, where=np.isfinite(errors)))


WGS84 = CoordinateSystem("OGC:CRS84", "geographic", "degree")


class Measured(NamedTuple):
    """Coordinates that are ready for `metric`: (latitude, longitude) for "haversine", and (x, y) for "euclidean"."""

    clients: Floats
    sites: Floats
    metric: Literal["haversine", "euclidean"]
    unit: str  # of the distances; empty if it is unknown
    notes: list[str]  # what was converted
    warnings: list[str]  # what was guessed


def for_distances(
    clients: Floats,
    system: CoordinateSystem,
    sites: Floats | None = None,
    sites_system: CoordinateSystem | None = None,
    *,
    planar: bool = False,
) -> Measured:
    """Bring the sites into the clients' system, and choose the metric that gives true distances there.

    A projection is measured in its own plane and unit. If it distorts distances at these points by more than
    `MAX_SCALE_ERROR`, they are measured on the globe in metres instead, unless the caller asks for `planar` ones.
    """
    notes, warnings = [], []
    if sites is not None and sites_system and not sites_system.same_as(system):
        sites = sites_system.transform(sites, system)
        notes.append(f"the sites are converted from {sites_system.name} to the clients' {system.name}")
    points = clients if sites is None else np.vstack([clients, sites])
    on_globe = system.kind == "geographic"
    if system.kind == "unknown":
        on_globe = bool((np.abs(points) <= (360, 90)).all())
        warnings.append(
            f"the coordinate system {system.name} is unknown, so its coordinates are taken for "
            f"{'degrees' if on_globe else 'points in a plane'}. Convert the layer to EPSG:4326{_or_install()}"
        )
    elif on_globe:
        points = system.degrees(points)
    elif (error := system.scale_error(points)) > MAX_SCALE_ERROR:
        distorts = f"the projection {system.name} distorts distances here by up to {error:.0%}"
        if planar or not np.isfinite(angles := system.degrees(points)).all():
            warnings.append(f"{distorts}. Convert the layer to a local projection, such as its UTM zone")
        else:
            points, on_globe = angles, True
            told = notes if system.unit == "metre" else warnings
            told.append(f"{distorts}, so they are measured on the globe, in metres")
    if on_globe:
        points = np.ascontiguousarray(points[:, ::-1])
    first, second = (points, points) if sites is None else (points[: len(clients)], points[len(clients) :])
    if on_globe:
        return Measured(first, second, "haversine", "metre", notes, warnings)
    return Measured(first, second, "euclidean", system.unit, notes, warnings)


def _code(definition: object) -> str | None:
    """Such as "EPSG:4326", if the definition is a code, a URN, a URL or PROJJSON with an id."""
    match definition:
        case {"id": {"authority": str(authority), "code": code}}:
            return f"{authority}:{code}"
        case int():
            return f"EPSG:{definition}"
        case str() if found := re.search(r"(?i)\bCRS:?(8[34])$", definition.strip()):
            return f"OGC:CRS{found[1]}"
        case str() if found := _CODE.search(definition.strip()):
            return f"{found[1]}:{found[2]}".upper()
    return None


def _parsed(definition: object, code: str | None) -> "CRS | None":
    # PROJ would match any other text against the names in its database, and so find a wrong system.
    is_bare_name = isinstance(definition, str) and not re.search(r"\[|\{|proj=", definition)
    pyproj = optional("pyproj")
    if not pyproj or (is_bare_name and not code):
        return None
    try:
        is_code = code and not isinstance(definition, Mapping)
        return pyproj.CRS.from_user_input(code if is_code else definition)
    except pyproj.exceptions.CRSError:
        return None


def _converted(points: Floats, source: "CRS | str", target: "CRS | str") -> Floats:
    from pyproj import Transformer

    convert = Transformer.from_crs(source, target, always_xy=True).transform
    return np.column_stack(convert(points[:, 0].tolist(), points[:, 1].tolist()))


def _on_sphere(radians: Floats) -> Floats:
    """Positions in space, in metres, on a sphere of the earth's mean radius."""
    lon, lat = radians.T
    return 6_371_008.8 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _or_install() -> str:
    return "" if optional("pyproj") else f", or install pyproj. {install_hint('geo')}"
