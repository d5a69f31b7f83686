"""The `bpf` system call. It needs no libbpf, nor the kernel's own BTF, which a Pi lacks."""

import ctypes
import errno
import mmap
import os
import struct
import sys
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

BUILT = Path(__file__).with_name("kernel") / "built.json"

_SYSTEM_CALLS = {"x86_64": 321, "aarch64": 280, "riscv64": 280, "loongarch64": 280}
_CREATE, _LOOKUP, _UPDATE, _DELETE, _LOAD, _RUN, _LOAD_TYPES = 0, 1, 2, 3, 5, 10, 18
_CLASSIFIER, _IS_A_MAP, _ATTRIBUTES_SIZE = 3, 0x10, 128
_STATIC, _GLOBAL = 3, 4  # as `_function_types` numbers them
_BUSY, _RECORD_HEADER = 1 << 31, 8

_libc = ctypes.CDLL(None, use_errno=True)
_number = _SYSTEM_CALLS.get(os.uname().machine) if sys.maxsize >> 32 else None


class Code(msgspec.Struct):
    compressed: bytes
    maps: dict[int, str]  # by the offset of the instruction that loads each
    function: int | None  # the number of the first instruction of a function that it calls

    @property
    def instructions(self) -> bytes:
        return zlib.decompress(self.compressed)


class Built(msgspec.Struct):
    maps: dict[str, tuple[int, int, int, int]]  # the type, a key's size, a value's, and how many
    programs: dict[str, Code]


def built(version: int) -> Built:
    return msgspec.json.decode(BUILT.read_bytes(), type=dict[int, Built])[version]


class Map:
    def __init__(self, kind: int, key_size: int, value_size: int, entries: int) -> None:
        self.key_size, self.value_size, self.entries = key_size, value_size, entries
        self.descriptor = _call(_CREATE, "4I", kind, key_size, value_size, entries)

    def close(self) -> None:
        os.close(self.descriptor)

    def get(self, key: bytes | int) -> bytes | None:
        value = ctypes.create_string_buffer(self.value_size)
        return value.raw if self._ask(_LOOKUP, key, ctypes.addressof(value)) else None

    def set(self, key: bytes | int, value: bytes) -> None:
        """The rest of a short value is zeros."""
        padded = ctypes.create_string_buffer(value, self.value_size)
        self._ask(_UPDATE, key, ctypes.addressof(padded))

    def delete(self, key: bytes) -> None:
        self._ask(_DELETE, key, 0)

    def _ask(self, command: int, key: bytes | int, value: int) -> bool:
        key = struct.pack("=I", key) if isinstance(key, int) else key
        padded = ctypes.create_string_buffer(key, self.key_size)
        try:
            _call(command, "I4xQQ", self.descriptor, ctypes.addressof(padded), value)
        except FileNotFoundError:
            return False
        return True


class Ring:
    """The reader of a ring buffer. Its pages are mapped twice over, so no record wraps round."""

    def __init__(self, ring: Map) -> None:
        self._size, page = ring.entries, mmap.PAGESIZE
        self._ours = mmap.mmap(ring.descriptor, page)
        size = page + 2 * self._size
        self._theirs = mmap.mmap(ring.descriptor, size, prot=mmap.PROT_READ, offset=page)

    def close(self) -> None:
        self._ours.close()
        self._theirs.close()

    def records(self) -> Iterator[bytes]:
        """Those that are there now."""
        with memoryview(self._ours).cast("Q") as ours, memoryview(self._theirs).cast("Q") as theirs:
            end = theirs[0]
            while ours[0] < end:
                start = mmap.PAGESIZE + ours[0] % self._size + _RECORD_HEADER
                (size,) = struct.unpack_from("=I", self._theirs, start - _RECORD_HEADER)
                if size & _BUSY:
                    return
                record = self._theirs[start : start + size]
                ours[0] += _RECORD_HEADER + (size + 7 & ~7)
                yield record


class Program:
    def __init__(self, name: str, code: Code, maps: Mapping[str, Map]) -> None:
        instructions = ctypes.create_string_buffer(original := code.instructions)
        for offset, which in code.maps.items():
            registers = original[offset + 1] | _IS_A_MAP
            struct.pack_into("<BHi", instructions, offset + 1, registers, 0, maps[which].descriptor)
        licence = ctypes.create_string_buffer(1)  # we use no helper that asks for one
        types = _function_types() if code.function else 0
        starts = (ctypes.c_uint32 * 4)(0, _STATIC, code.function or 0, _GLOBAL)
        functions = (types, 8, ctypes.addressof(starts), 2) if types else (0, 0, 0, 0)

        def load(log: ctypes.Array[ctypes.c_char] | None) -> int:
            program = len(instructions) // 8, *map(ctypes.addressof, (instructions, licence))
            logging = (1, len(log), ctypes.addressof(log)) if log else (0, 0, 0)
            label = f"primed_{name}".encode()
            fields = _CLASSIFIER, *program, *logging, label, *functions
            return _call(_LOAD, "IIQQIIQ8x15s9xIIQI", *fields)

        try:
            self.descriptor = load(None)
        except OSError as error:
            log = ctypes.create_string_buffer(1 << 20)
            try:
                self.descriptor = load(log)
            except OSError:
                error.add_note(log.value.decode(errors="replace")[-2000:])
                raise error from None
        finally:
            if types:
                os.close(types)

    def close(self) -> None:
        os.close(self.descriptor)

    def run(self, frame: bytes) -> bytes:
        """Run it on a frame, and return what it makes of that."""
        buffer = ctypes.create_string_buffer(frame, len(frame))
        address = ctypes.addressof(buffer)
        _call(_RUN, "I4xIIQQ", self.descriptor, len(frame), len(frame), address, address)
        return buffer.raw


def _function_types() -> int:
    """Describe `int f(void)` in BTF, as a static function and as a global one."""
    integer, prototype = (1, 1 << 24, 4, 32), (0, 13 << 24, 1)
    types = struct.pack("=13I", *integer, *prototype, 1, 12 << 24, 2, 1, 12 << 24 | 1, 2)
    names = b"\0f\0"
    header = struct.pack("=HBx5I", 0xEB9F, 1, 24, 0, len(types), len(types), len(names))
    blob = ctypes.create_string_buffer(header + types + names)
    return _call(_LOAD_TYPES, "Q8xI", ctypes.addressof(blob), len(blob) - 1)


def _call(command: int, layout: str, *fields: object) -> int:
    if _number is None:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    attributes = ctypes.create_string_buffer(struct.pack("=" + layout, *fields), _ATTRIBUTES_SIZE)
    while (result := int(_libc.syscall(_number, command, attributes, _ATTRIBUTES_SIZE))) < 0:
        if (code := ctypes.get_errno()) not in (errno.EINTR, errno.EAGAIN):  # from a signal
            raise OSError(code, os.strerror(code))
    return result
