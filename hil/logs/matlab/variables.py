"""A MATLAB file of any version as plain values: a struct is a dict, and a struct or cell array a list."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from estimator.errors import InputError, missing_extra
from hil.logs.streams import check_unpacked_size, library_reading, open_bytes, seekable_source

DEPTH_LIMIT = 32
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {*range(1, 8), 9, 12, 13, _MATRIX, 16, 17, 18}
_CONTAINERS, _PLAIN_ARRAYS, _SPARSE = range(1, 4), range(4, 16), 5  # Array classes
_PACKED_PIECE_BYTES = 16_384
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

    _check_variables(path, "<" if header.endswith(b"IM") else ">")
    variables = scipy.io.loadmat(seekable_source(path), appendmat=False, squeeze_me=True)
    return {name: _plain(value, 0) for name, value in variables.items() if not name.startswith("__")}


def _check_variables(path: Path, order: str) -> None:
    """Find damage and excessive size first: scipy trusts a file's tags, and crashes on a wrong one."""
    tag = struct.Struct(f"{order}II")
    with open_bytes(path) as stream:
        stream.read(_HEADER_BYTES)
        total_bytes = 0
        while len(raw := stream.read(tag.size)) == tag.size:
            kind, size_bytes = tag.unpack(raw)
            check_unpacked_size(path, total_bytes + size_bytes)
            body = stream.read(size_bytes)
            if kind == _COMPRESSED:
                size_bytes = tag.unpack(zlib.decompressobj().decompress(body, tag.size))[1]
                check_unpacked_size(path, total_bytes + size_bytes)
                _check_packed(body, size_bytes + 2 * tag.size)
            elif kind == _MATRIX:
                _check_matrix(memoryview(body), order, 0)
            total_bytes += size_bytes


def _check_packed(body: bytes, most_bytes: int) -> None:
    """Unpacking to the end has zlib compare the checksum."""
    unpacker = zlib.decompressobj()
    for start in range(0, len(body), _PACKED_PIECE_BYTES):
        most_bytes -= len(unpacker.decompress(body[start : start + _PACKED_PIECE_BYTES]))
        if most_bytes < 0:
            break
    if not unpacker.eof:
        raise ValueError("a variable does not end where it should")


def _check_matrix(body: memoryview, order: str, depth: int) -> None:
    """A variable with no checksum: its flags, shape and name, then numbers or further matrices."""
    elements, at = [], 0
    while at < len(body):
        kind, size_bytes = struct.unpack_from(f"{order}II", body, at)
        start = at + 8
        if kind >> 16:  # A small element has its size, type and data in the tag.
            kind, size_bytes, start = kind & 0xFFFF, kind >> 16, at + 4
        if kind not in _ELEMENT_TYPES or start + size_bytes > len(body) or depth > 4 * DEPTH_LIMIT:
            raise ValueError("a variable has a wrong tag")
        elements.append((kind, body[start : start + size_bytes]))
        at = (start + size_bytes + 7) // 8 * 8
    if not elements:
        return
    inner = [content for kind, content in elements if kind == _MATRIX]
    flags = struct.unpack_from(f"{order}I", elements[0][1])[0]
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if array_class in _CONTAINERS or array_class in _PLAIN_ARRAYS:
        count = math.prod(np.frombuffer(elements[1][1], f"{order}i4").tolist())
        parts = 4 + is_complex + 2 * (array_class == _SPARSE)
        misshapen = not 0 <= count <= max(len(body), 1) and array_class != _SPARSE
        if misshapen or (array_class in _PLAIN_ARRAYS and (inner or len(elements) != parts)):
            raise ValueError("a variable does not have the shape that it declares")
    for content in inner:
        _check_matrix(content, order, depth + 1)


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
