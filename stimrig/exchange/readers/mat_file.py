"""A MATLAB file, old or v7.3, as one tree of dicts, lists, strings and arrays."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.readers import mat4, mat5
from stimrig.exchange.recording import Values, printable

MAX_DEPTH = 16
MAX_ITEMS = 1_000_000


class StoredArray:
    """A large v7.3 array, left on disk. Like the others it has MATLAB's order and no dimension of one."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape: tuple[int, ...] = tuple(size for size in dataset.shape[::-1] if size != 1)
        self.ndim, self.size, self.dtype = len(self.shape), dataset.size, dataset.dtype

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray[Any]:
        given = iter(index[::-1])
        return np.asarray(self._dataset[tuple(0 if n == 1 else next(given) for n in self._dataset.shape)]).T


Array = NDArray[Any] | StoredArray | mat5.DiskArray


def is_array(value: object) -> bool:
    stored = isinstance(value, StoredArray | mat5.DiskArray)
    return stored or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf")


def vector(array: Array) -> Values:
    """All of an array, row by row."""
    return np.asarray(array[(slice(None),) * array.ndim], dtype=np.float64).ravel()


def texts(value: object) -> list[str]:
    """The rows of a matrix of characters, or the strings in a cell."""
    rows = value if isinstance(value, list) else [value] if isinstance(value, str) else []
    return [printable(row) if isinstance(row, str) else "" for row in rows]


def read_along(array: Array, index: tuple[int | None, ...], first: int, stop: int) -> Values:
    """Samples along the one dimension whose place in `index` is None."""
    return np.asarray(
        array[tuple(slice(first, stop) if at is None else at for at in index)], dtype=np.float64
    )


def read_scaled(
    array: Array,
    index: tuple[int | None, ...],
    skipped: int,
    gain: float,
    offset: float,
    first: int,
    stop: int,
) -> Values:
    return read_along(array, index, skipped + first, skipped + stop) * gain + offset


class _VariableLoader:
    def __init__(self, path: Path) -> None:
        self.path, self.items = path, 0

    def count(self, depth: int) -> None:
        self.items += 1
        if depth > MAX_DEPTH or self.items > MAX_ITEMS:
            raise InputError(
                f"{self.path} is past the limit of {MAX_ITEMS:,} values nested {MAX_DEPTH} deep; "
                "save only the variables that hold the sweeps"
            )

    def new(self, node: Any, depth: int = 0) -> Any:
        self.count(depth)
        if isinstance(node, h5py.Group):
            names = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            members = {name: self.new(node[name], depth + 1) for name in names if not name.startswith("#")}
            # An array of structs is stored as one unclassed list of references for each field.
            if members and all(
                isinstance(item, list) and "MATLAB_class" not in node[name].attrs
                for name, item in members.items()
            ):
                return [dict(zip(members, row, strict=True)) for row in zip(*members.values(), strict=True)]
            return members
        text = node.attrs.get("MATLAB_class") in (b"char", "char")
        if node.attrs.get("MATLAB_empty"):
            return "" if text else np.empty(0)
        if node.size > (MAX_ITEMS if node.dtype.kind == "O" else mat5.IN_MEMORY):
            return StoredArray(node) if node.dtype.kind in "biuf" and not text else None
        if node.dtype.kind == "O":
            return [self.new(node.file[reference], depth + 1) for reference in node[()].ravel()]
        if text:
            characters = node[()].astype("<u2").tobytes().decode("utf-16-le", errors="replace")
            return mat5.text_rows(characters, node.shape[-1] if node.ndim == 2 else 1)
        return np.squeeze(np.asarray(node[()]).T)


def load(path: Path, stack: ExitStack) -> dict[str, Any]:
    """The file's variables. Large arrays are read on demand, until `stack` closes."""
    if h5py.is_hdf5(path):
        return dict(_VariableLoader(path).new(stack.enter_context(h5py.File(path, "r", locking=False))))
    file = stack.enter_context(path.open("rb"))
    head = file.read(128)
    if mat5.is_level_5(head):
        return mat5.load(file, stack, _VariableLoader(path).count)
    return mat4.load(file, _VariableLoader(path).count)
