"""A MATLAB file, old or v7.3, as one tree of dicts, lists, strings and arrays."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.readers import mat5

MAX_DEPTH = 16
MAX_ITEMS = 1_000_000


class StoredArray:
    """A large v7.3 array, left on disk. Like the others it has MATLAB's order and no dimension of one."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape: tuple[int, ...] = tuple(size for size in dataset.shape[::-1] if size != 1)
        self.ndim, self.size = len(self.shape), dataset.size

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray[Any]:
        given = iter(index[::-1])
        return np.asarray(self._dataset[tuple(0 if n == 1 else next(given) for n in self._dataset.shape)]).T


Array = NDArray[Any] | StoredArray | mat5.DiskArray


def is_array(value: object) -> bool:
    stored = isinstance(value, StoredArray | mat5.DiskArray)
    return stored or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf")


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
            return node[()].T.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        return np.squeeze(np.asarray(node[()]).T)


def load(path: Path, stack: ExitStack) -> dict[str, Any]:
    """The file's variables. Large arrays are read on demand, until `stack` closes."""
    if h5py.is_hdf5(path):
        return dict(_VariableLoader(path).new(stack.enter_context(h5py.File(path, "r", locking=False))))
    file = stack.enter_context(path.open("rb"))
    head = file.read(128)
    if mat5.is_level_5(head):
        return mat5.load(file, stack, _VariableLoader(path).count)
    if 0 not in head[:4]:
        raise ValueError("it has no MAT-file header")
    from scipy.io import loadmat

    file.seek(0)  # version 4, which has nothing but matrices
    found = {name: np.squeeze(value) for name, value in loadmat(file).items()}
    return {name: str(value) if value.dtype.kind == "U" else value for name, value in found.items()}
