"""The one byte format of messages, models and snapshots: a version, then MessagePack."""

from collections.abc import Callable
from types import UnionType
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from rolandic.errors import FormatError

T = TypeVar("T")

_DTYPES = frozenset({"<f4", "<f8", "<i8", "|u1"})


def _from_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        return value.dtype.str, value.shape, value.tobytes()
    raise NotImplementedError(f"Cannot pack {value!r}")


def _to_numpy(_type: type, packed: Any) -> np.ndarray:
    dtype, shape, data = packed
    if dtype not in _DTYPES:
        raise ValueError(f"arrays of {dtype!r} are not allowed")
    return np.frombuffer(data, dtype).reshape(shape).copy()


encode: Callable[[object], bytes] = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode


def decode(data: bytes, schema: type[T]) -> T:
    """Read a value that lies inside a versioned format."""
    return msgspec.msgpack.decode(data, type=schema, dec_hook=_to_numpy)


class Format(Generic[T]):
    """Packs and checks values of one type. The first byte is the format's version."""

    def __init__(self, name: str, version: int, schema: type[T] | UnionType) -> None:
        self._name = name
        self._version = version
        self._decoder: msgspec.msgpack.Decoder[T] = msgspec.msgpack.Decoder(
            schema, dec_hook=_to_numpy
        )

    def pack(self, value: T) -> bytes:
        return bytes([self._version]) + encode(value)

    def unpack(self, data: bytes) -> T:
        if data and data[0] != self._version:
            raise FormatError(
                f"This {self._name} has format {data[0]}; this Rolandic reads {self._version}.",
                "If a newer Rolandic wrote it, upgrade this one.",
            )
        try:
            return self._decoder.decode(memoryview(data)[1:])
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise FormatError(
                f"This {self._name} is damaged ({error}).", "Use an intact copy."
            ) from error
