"""Arrays, columns and data frames as other languages get them. They are known by their methods, not their packages."""

from __future__ import annotations

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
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


def distinct(labels: Iterable[Any]) -> list[str]:
    """As pandas reads a CSV: the first of a name keeps it, and the next gets `.1`, unless another has that."""
    names = [label if isinstance(label, str) else str(label) for label in labels]
    taken = set(names)
    suffixes: dict[str, int] = {}
    for place, name in enumerate(names):
        if name not in suffixes:
            suffixes[name] = 0
            continue
        while names[place] in taken:
            suffixes[name] += 1
            names[place] = f"{name}.{suffixes[name]}"
        taken.add(names[place])
    return names


def with_index(frame: Any) -> Any:
    """The keys of a groupby are in the index, and are data as much as the columns are."""
    levels = frame.index.names
    if all(name is None for name in levels):
        return frame
    flat = frame.reset_index(allow_duplicates=True)
    labels, columns = list(flat.columns), range(len(levels), flat.shape[1])

    def repeats_column(level: int) -> bool:
        twins = (column for column in columns if str(labels[column]) == str(labels[level]))
        return any(flat.iloc[:, level].equals(flat.iloc[:, column]) for column in twins)

    kept = [level for level in range(len(levels)) if not repeats_column(level)]
    return frame if all(levels[level] is None for level in kept) else flat.iloc[:, [*kept, *columns]]


def records_of(frame: Any) -> list[dict[str, Any]]:
    whole, count = with_index(frame), len(frame.columns)
    # The index comes first in a record, but the columns have the first claim to a name.
    names = distinct([*frame.columns, *whole.columns[: len(whole.columns) - count]])
    names = names[count:] + names[:count]
    return [dict(zip(names, row)) for row in whole.itertuples(index=False, name=None)]


def rows_of(table: Any) -> Any:
    """A list, unless it has no dimension."""
    if is_frame(table):
        return records_of(table)
    if hasattr(type(table), "rename_columns") and len(set(table.column_names)) < len(table.column_names):  # pyarrow
        table = table.rename_columns(distinct(table.column_names))
    dtype = getattr(table, "dtype", None)
    if type(table).__module__.startswith("numpy") and str(dtype).endswith("64[ns]"):
        table = table.astype(str(dtype).replace("[ns]", "[us]"))  # Nanoseconds would be listed as bare integers.
    return next(getattr(table, method) for method in LISTING if hasattr(type(table), method))()
