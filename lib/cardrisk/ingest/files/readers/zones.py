"""Stored instants as the times on a wall clock, which decide their month."""

import base64
import json
from collections.abc import Collection

import pyarrow as pa
import pyarrow.parquet as pq

from cardrisk.errors import DataError

#: What writers store when they keep no zone.
_NO_ZONE = ("UTC", "Etc/UTC", "+00:00", "Z")


def stored(footer: pq.FileMetaData) -> dict[str, str]:
    """Each column's zone. Parquet itself has none: Arrow and pandas note them beside the data."""
    notes = footer.metadata or {}
    if b"ARROW:schema" in notes:
        return of_schema(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes[b"ARROW:schema"]))))
    columns = json.loads(notes.get(b"pandas", "{}")).get("columns", [])
    zones = {column["name"]: (column.get("metadata") or {}).get("timezone") for column in columns}
    return {name: zone for name, zone in zones.items() if zone and zone not in _NO_ZONE}


def of_schema(schema: pa.Schema) -> dict[str, str]:
    # A time without a zone that was stored as an instant shows its wall clock in UTC.
    times = {field.name: field.type.tz for field in schema if pa.types.is_timestamp(field.type)}
    return {name: zone or "UTC" for name, zone in times.items() if zone not in _NO_ZONE}


def choose(source: str, column: str, zones: Collection[str], setting: str | None) -> str | None:
    """The zone that a column's files store, or else the setting."""
    if len(zones) > 1 and not setting:
        raise DataError(
            f"The files of {source} store {column} in the zones {' and '.join(sorted(zones))}. "
            "Set tradelines.timezone to the one whose calendar the months follow."
        )
    return next(iter(zones)) if len(zones) == 1 else setting


def is_instant(values: pa.Array) -> bool:
    return pa.types.is_timestamp(values.type) and values.type.tz is not None


def on_wall_clock(values: pa.Array, zone: str | None) -> pa.Array:
    if zone is None or not is_instant(values):
        return values
    import pandas as pd  # Here, since checking a config loads the formats.

    instants = pd.DatetimeIndex(values.to_numpy(zero_copy_only=False), tz="UTC")
    return pa.array(instants.tz_convert(zone).tz_localize(None))
