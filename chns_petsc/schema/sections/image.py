"""How a file becomes voxels: the keys that a solid and `initial.image` share."""

import re
from dataclasses import KW_ONLY
from typing import Any

from chns_petsc.schema.keys import Section, declare
from chns_petsc.schema.table import Table

_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|[<>|]?([ui][1248]|f[248])")


def _read_labels(table: Table, key: str) -> tuple[float, ...]:
    if not isinstance(table.given[key], list):
        return (table.real(key),)
    entries = table.sequence(key, "a list of values, like [1, 2]", range(1, 2**16))
    return tuple(sorted({entries.real(index) for index in entries}))


def _read_axes(table: Table, key: str) -> str:
    axes = table.text(key).strip().lower()
    if "".join(sorted(axes)) not in ("xyz", "xyz" if table.reading.dim == 3 else "xy"):
        table.refuse(key, '"zyx", "xyz" or another order of them' if table.reading.dim == 3 else '"yx" or "xy"')
    return axes


def _read_shape(table: Table, key: str) -> tuple[int, ...]:
    entries = table.sequence(key, "a list like [nz, ny, nx], with the axis that varies fastest last", (2, 3))
    if "dtype" not in table:
        table.refuse("dtype", 'the type of a raw file\'s values, such as "uint8"')
    return tuple(entries.whole(index, 1, 10**9) for index in entries)


def _read_dtype(table: Table, key: str) -> str:
    if not _DTYPE.fullmatch(name := table.text(key).strip().lower()):
        table.refuse(key, 'a type such as "uint8", "int16" or "float32", or with its byte order, such as ">u2"')
    if "shape_in_file" not in table:
        table.refuse("shape_in_file", "the shape of a raw file, such as [nz, ny, nx]. Other files need no dtype")
    return name


class ImageKeys(Section):
    _: KW_ONLY
    array: str | None = declare("Which array of an `.npz` file", Table.text, unset=None)
    threshold: float | None = declare("The level above which a voxel is marked", Table.real, group="pick", unset=None)
    labels: tuple[float, ...] | None = declare("The values that are marked", _read_labels, group="pick", unset=None)
    invert: bool = declare("Whether to mark the other voxels", lambda table, key: table.flag(key, False), unset=False)
    axes: str | None = declare("The order of the array's axes", _read_axes, unset=None)
    shape_in_file: tuple[int, ...] | None = declare("The shape of a raw file", _read_shape, unset=None)
    dtype: str | None = declare("The type of a raw file's values", _read_dtype, unset=None)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.declared |= ImageKeys.declared

    def image_options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ImageKeys.declared}
