"""Dataclasses, tuples and arrays as bytes, without pickle.

The bytes are an .npz archive. Its member "header" is JSON that names the format and holds the
value, with {"array": name} in place of each array and {"type": name, "fields": ...} for a class.
To be compressed, single-precision numbers are stored as {"planes": ...}: all their first bytes,
then all their second, and so on, since the leading bytes repeat. Under {"columns": ...} an array's
last axis is stored first, so that like values lie together. Under {"changes": ...} each column of
an array (path, step, column) is the changes from step to step of its bits as integers, less the
low bits that are all 0, with their sign in the lowest bit; of four columns, the first is taken from
what the others leave of 1. Format 2 wrote columns instead.
"""

import dataclasses
import io
import json
import zipfile
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np


class FormatError(Exception):
    """The bytes were written in a format that this version does not read."""


def _remainder(bits: np.ndarray) -> np.ndarray:
    """The bits of 1 less all columns but the first, where there are the four of a state."""
    if len(bits) != 4:
        return np.zeros(bits.shape[1:], np.int32)
    e, i, r = np.nan_to_num(bits[1:].view(np.float32)).clip(0, 1).astype(np.float64)
    left: np.ndarray = (1 - (e + i + r)).astype(np.float32).view(np.int32)
    return left


def _changes(array: np.ndarray) -> tuple[np.ndarray, list[int]]:
    bits = np.array(np.moveaxis(array, -1, 0), order="C").view(np.int32)
    bits[0] -= _remainder(bits)
    used = [int(np.bitwise_or.reduce(column, axis=None)) for column in bits]
    shifts = [max((each & -each).bit_length() - 1, 0) for each in used]
    changes = np.diff(bits >> np.array(shifts, np.int32)[:, None, None], prepend=np.int32(0))
    return (changes << 1) ^ (changes >> 31), shifts


def _from_changes(stored: np.ndarray, shifts: list[int]) -> np.ndarray:
    signed = stored.view(np.uint32)
    bits = np.cumsum((signed >> 1) ^ -(signed & 1), axis=-1, dtype=np.uint32)
    bits <<= np.array(shifts, np.uint32)[:, None, None]
    bits[0] += _remainder(bits).view(np.uint32)
    return np.ascontiguousarray(np.moveaxis(bits.view(np.float32), 0, -1))


def dumps(value: Any, format_name: str, *, compress: bool = False) -> bytes:
    """The value as bytes that name their format."""
    arrays: dict[str, np.ndarray] = {}

    def planes(array: np.ndarray) -> Any:
        digits = np.ascontiguousarray(array, "<f4")[..., None].view(np.uint8)
        return {"planes": encode(np.ascontiguousarray(np.moveaxis(digits, -1, 0)))}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray) and compress and item.dtype == np.float32:
            if item.ndim == 3:
                changes, shifts = _changes(item)
                return {"changes": planes(changes.view(np.float32)), "shifts": shifts}
            return planes(item)
        if isinstance(item, np.ndarray):
            arrays[name := str(len(arrays))] = item
            return {"array": name}
        if dataclasses.is_dataclass(item):
            fields = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        elif hasattr(item, "_asdict"):
            fields = item._asdict()
        elif isinstance(item, dict):
            return {"dict": {key: encode(each) for key, each in item.items()}}
        elif isinstance(item, tuple | list):
            return [encode(each) for each in item]
        else:
            return item.item() if isinstance(item, np.generic) else item
        return {"type": type(item).__name__, "fields": encode(fields)}

    header = json.dumps({"format": format_name, "value": encode(value)}).encode()
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w", method, compresslevel=4) as archive:
        for name, array in {"header": np.frombuffer(header, np.uint8), **arrays}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def loads(
    data: bytes, formats: Collection[str], classes: Iterable[type], renamed: Mapping[str, type]
) -> Any:
    """The value in `data`. Only `classes` are ever built; `renamed` has their earlier names."""
    by_name = {**renamed, **{each.__name__: each for each in classes}}

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(decode(each) for each in item)
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return archive[item["array"]]
        if "planes" in item:
            digits = np.ascontiguousarray(np.moveaxis(decode(item["planes"]), 0, -1))
            return digits.view("<f4")[..., 0]
        if "columns" in item:
            return np.ascontiguousarray(np.moveaxis(decode(item["columns"]), 0, -1))
        if "changes" in item:
            return _from_changes(decode(item["changes"]), item["shifts"])
        if "dict" in item:
            return {key: decode(each) for key, each in item["dict"].items()}
        return by_name[item["type"]](**decode(item["fields"]))

    try:
        archive = np.load(io.BytesIO(data), allow_pickle=False)
        header = json.loads(archive["header"].tobytes())
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise FormatError("these bytes are not a stored part of a fit") from error
    if header["format"] not in formats:
        raise FormatError(f"format {header['format']} is not one that this version reads")
    return decode(header["value"])
