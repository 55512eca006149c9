"""Arrays, columns and data frames as other languages get them. They are known by their methods, not their packages."""

from __future__ import annotations

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

#: Those of numpy, pandas and the standard library, then polars, then pyarrow.
LISTING = ("tolist", "to_list", "to_dicts", "to_pylist")
MISSING_TYPES = ("NAType", "NaTType", "MaskedConstant")


def is_frame(value: Any) -> bool:
    return hasattr(type(value), "itertuples")


def is_table(value: Any) -> bool:
    return is_frame(value) or any(hasattr(type(value), method) for method in LISTING)


def is_missing(value: Any) -> bool:
    return type(value).__name__ in MISSING_TYPES


def cells_in(table: Any) -> int:
    shape = getattr(table, "shape", None)
    return math.prod(shape) if isinstance(shape, tuple) else len(table) if hasattr(table, "__len__") else 1


def rows_of(table: Any) -> Any:
    """A list, unless it has no dimension."""
    if is_frame(table):
        # The keys of a groupby are in the index, and are data as much as the columns are.
        if any(name is not None and name not in table.columns for name in table.index.names):
            table = table.reset_index(allow_duplicates=True)
        return [dict(zip(table.columns, row)) for row in table.itertuples(index=False, name=None)]
    dtype = getattr(table, "dtype", None)
    if type(table).__module__.startswith("numpy") and str(dtype).endswith("64[ns]"):
        table = table.astype(str(dtype).replace("[ns]", "[us]"))  # Nanoseconds would be listed as bare integers.
    return next(getattr(table, method) for method in LISTING if hasattr(type(table), method))()
