"""The xarray boundary: dimension names and provenance are added here, once."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gfgm_sim.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
"""The version of the layout of stored results."""


def dataset(variables: Mapping[str, Any], coords: Mapping[str, Any], **attrs: Any) -> "xr.Dataset":
    import xarray as xr

    if isinstance(coords, dict):
        coords = {name: _encodable(labels) for name, labels in coords.items()}
    return xr.Dataset(variables, coords, provenance(**attrs))


def _encodable(labels: Any) -> Any:
    """Half of a surrogate pair, as in an undecodable file name, is escaped: pandas may keep its labels as UTF-8."""
    if not isinstance(labels, list):
        return labels
    return [each.encode(errors="backslashreplace").decode() if isinstance(each, str) else each for each in labels]


def numeric_name(axis: str) -> str:
    """The coordinate that holds the numbers for which an axis's labels, such as ``"1/3"``, stand."""
    return f"{axis}_numeric"


def provenance(**attrs: Any) -> dict[str, Any]:
    """Attributes as netCDF can hold them: no booleans, no None and no integers beyond 64 bits."""
    stamp: dict[str, Any] = {"version": __version__, "format_version": FORMAT_VERSION}
    for name, value in attrs.items():
        if isinstance(value, int):
            stamp[name] = int(value) if abs(value) < 2**63 else str(value)
        elif value is not None:
            stamp[name] = value
    return stamp
