"""A MATLAB file of any version as plain values: a struct is a dict, and a struct or cell array a list."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from estimator.errors import InputError, missing_extra
from hil.logs.streams import check_unpacked_size, library_reading, open_bytes, seekable_source

DEPTH_LIMIT = 32
_HEADER_BYTES = 128
_COMPRESSED = 15
_NODE_BYTES = 2000  # What each value counts for besides its data, which also bounds their number

Struct = dict[str, Any]


class Opaque:
    """An object, such as a table, which only MATLAB can unpack."""


def recognise(head: bytes, path: Path) -> bool:
    return head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")


def load(path: Path) -> Struct:
    """Read the whole file, as the format cannot be streamed."""
    with library_reading(path, "MATLAB"):
        with open_bytes(path) as stream:
            header = stream.read(_HEADER_BYTES)
        return _Version73(path).load() if header.startswith(b"MATLAB 7.3") else _load_version5(path, header)


def _load_version5(path: Path, header: bytes) -> Struct:
    import scipy.io  # Slow to import, and no other format needs it.

    _check_declared_sizes(path, struct.Struct("<II" if header.endswith(b"IM") else ">II"))
    variables = scipy.io.loadmat(seekable_source(path), appendmat=False, squeeze_me=True)
    return {name: _plain(value, 0) for name, value in variables.items() if not name.startswith("__")}


def _check_declared_sizes(path: Path, tag: struct.Struct) -> None:
    """Add up the sizes that the variables declare, before any is unpacked."""
    with open_bytes(path) as stream:
        stream.read(_HEADER_BYTES)
        total_bytes = 0
        while len(raw := stream.read(tag.size)) == tag.size:
            kind, size_bytes = tag.unpack(raw)
            check_unpacked_size(path, size_bytes)
            body = stream.read(size_bytes)
            if kind == _COMPRESSED:
                size_bytes = tag.unpack(zlib.decompressobj().decompress(body, tag.size))[1]
            total_bytes += size_bytes
            check_unpacked_size(path, total_bytes)


def _plain(value: Any, depth: int) -> Any:
    if type(value).__name__ == "MatlabOpaque":
        return Opaque()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OV":
        return value
    if depth > DEPTH_LIMIT:
        return None
    if not value.dtype.names:
        return [_plain(item, depth + 1) for item in value.ravel()]
    structs = [{name: _plain(item[name], depth + 1) for name in value.dtype.names} for item in value.ravel()]
    return structs[0] if len(structs) == 1 else structs


class _Version73:
    """HDF5, where arrays are stored transposed, and the items of struct and cell arrays by reference."""

    def __init__(self, path: Path) -> None:
        try:
            import h5py
        except ImportError as error:
            raise missing_extra("mat73", f"{path}: reading a MATLAB 7.3 file") from error
        self._h5py, self._path = h5py, path
        self._total_bytes = 0

    def load(self) -> Struct:
        with self._h5py.File(seekable_source(self._path), "r", locking=False) as file:
            return {
                name: self._value(node, ()) for name, node in self._members(file).items() if name[0] != "#"
            }

    def _members(self, group: Any) -> Struct:
        """Links are not followed: they could lead to another file."""
        own = (name for name in group if isinstance(group.get(name, getlink=True), self._h5py.HardLink))
        return {name: group[name] for name in own}

    def _value(self, node: Any, within: tuple[Any, ...]) -> Any:
        self._total_bytes += _NODE_BYTES + getattr(node, "nbytes", 0)
        check_unpacked_size(self._path, self._total_bytes)
        if node.id in within or len(within) > DEPTH_LIMIT:
            raise ValueError("its structs are nested without end")
        within = (*within, node.id)
        if "MATLAB_object_decode" in node.attrs:
            return Opaque()
        if isinstance(node, self._h5py.Group):
            members = self._members(node)
            fields = {name: self._value(member, within) for name, member in members.items()}
            # A struct array has, for each field, bare references to its value in every element.
            bare = all("MATLAB_class" not in member.attrs for member in members.values())
            if not (fields and bare and all(isinstance(value, list) for value in fields.values())):
                return fields
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        if node.external or node.is_virtual:
            raise InputError(
                f"{self._path}: '{node.name}' is kept in another file. Save it again from MATLAB."
            )
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        values = np.asarray(node[()])
        if self._h5py.check_ref_dtype(node.dtype):
            return [self._value(node.file[reference], within) for reference in values.ravel()]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = ["".join(map(chr, row)) for row in np.atleast_2d(values.T)]
            return rows[0] if len(rows) == 1 else rows
        return values.T.squeeze()
