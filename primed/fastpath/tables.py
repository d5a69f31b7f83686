"""The programs of one address family, loaded, and the daemon's side of the maps in state.h."""

import struct
import weakref
from contextlib import ExitStack, closing
from enum import IntEnum
from typing import NamedTuple

from primed.fastpath import bpf

LEASE_TIME, SAMPLE_INTERVAL = 0.2, 0.025  # seconds
LINK_HEADER = 14
NUMBERS = 1 << 32  # the programs leave any higher one to the daemon

_STEPS = ("digest", "repeat", "copy", "transmit")
_COUNTERS = ("fast_packets", "duplicates_dropped", "tunnelled_in", "tunnelled_out")
_SETTINGS = struct.Struct(f"=II3Q{len(_COUNTERS)}Q")
_SAMPLE, _KEPT = struct.Struct("=IIIHH"), struct.Struct("=Q24sIHH")


class _Operation(IntEnum):
    TIME, HAS, CLAIM, TAKE, WATCH, RENEW, FORCE = range(7)


class Sample(NamedTuple):
    """A packet that the kernel has dealt with."""

    decision: int
    number: int
    counter: int  # of its seal
    claimed: int  # a bit for each of the decision's windows in which it was new
    frame: bytes  # from the link header on


class Kept(NamedTuple):
    packet: bytes
    hops_left: int
    age: float


class Tables:
    def __init__(self, version: int, port: int, tun: int) -> None:
        built = bpf.built(version)
        with ExitStack() as stack:
            maps = self._maps = {
                name: stack.enter_context(closing(bpf.Map(*layout)))
                for name, layout in built.maps.items()
            }
            programs = self.programs = {
                name: stack.enter_context(closing(bpf.Program(name, code, maps)))
                for name, code in built.programs.items()
            }
            for index, name in enumerate(_STEPS):
                maps["steps"].set(index, struct.pack("=I", programs[name].descriptor))
            times = (round(seconds * 1e9) for seconds in (LEASE_TIME, SAMPLE_INTERVAL))
            maps["settings"].set(0, struct.pack("=IIQQ", port, tun, *times))
            self._ring = stack.enter_context(closing(bpf.Ring(maps["samples"])))
            self._stack = stack.pop_all()
        self.decisions = maps["decisions"].entries
        self._free_windows = list(range(maps["windows"].entries))
        self._addresses: set[bytes] = set()

    def close(self) -> None:
        self._stack.close()

    def fileno(self) -> int:
        """It is readable when there are samples."""
        return self._maps["samples"].descriptor

    def counters(self) -> dict[str, int]:
        values = _SETTINGS.unpack(self._maps["settings"].get(0) or b"")
        return dict(zip(_COUNTERS, values[-len(_COUNTERS) :], strict=True))

    def set_addresses(self, addresses: set[bytes]) -> None:
        """A frame that is sent to any other is not for this host."""
        for address in self._addresses - addresses:
            self._maps["addresses"].delete(address)
        for address in addresses - self._addresses:
            self._maps["addresses"].set(address, b"")
        self._addresses = addresses

    def samples(self) -> list[Sample]:
        found = []
        for record in self._ring.records():
            decision, number, counter, claimed, size = _SAMPLE.unpack_from(record)
            found.append(Sample(decision, number, counter, claimed, record[_SAMPLE.size :][:size]))
        return found

    def kept(self, stream: bytes, number: int) -> Kept | None:
        places, ring = self._maps["places"], self._maps["kept"]
        where = (int.from_bytes(stream[:4], "little") + number) % places.entries
        place = int.from_bytes(places.get(where) or b"", "little")
        record = ring.get(place) or b""
        time, *name, size, hops_left = _KEPT.unpack_from(record)
        if not time or name != [stream.ljust(24, b"\0"), number] or ring.get(place) != record:
            return None  # a later packet has taken its place, or is doing so
        age = (self._ask(_Operation.TIME) - time) / 1e9
        return Kept(record[_KEPT.size :][:size], hops_left, age)

    def decide(self, index: int, decision: bytes) -> None:
        self._maps["decisions"].set(index, decision)

    def watch(self, key: bytes) -> bool:
        """Return whether a lease is running. If not, notice the next packet that has this key."""
        return bool(self._ask(_Operation.WATCH, key=key))

    def renew(self, key: bytes, decision: int, *, force: bool) -> bool:
        """Start or extend a lease. Without `force`, that fails if a packet has been noticed."""
        return bool(self._ask(_Operation.FORCE if force else _Operation.RENEW, decision, key=key))

    def end(self, key: bytes) -> None:
        self._maps["leases"].delete(key)

    def new_window(self, start: int) -> "Window | None":
        """Return a window for the numbers from `start` on, unless all are in use."""
        if not self._free_windows:
            return None
        window = Window(self, self._free_windows.pop(0))
        weakref.finalize(window, self._free_windows.append, window.index)
        self._maps["windows"].set(window.index, 2 * struct.pack("=Q", min(start, NUMBERS)))
        return window

    def _ask(self, operation: _Operation, index: int = 0, number: int = 0, key: bytes = b"") -> int:
        key = key.ljust(self._maps["leases"].key_size, b"\0")
        request = bytes(LINK_HEADER) + struct.pack("=IIQ", operation, index, number) + key
        answer: int = struct.unpack_from("=Q", self.programs["serve"].run(request), LINK_HEADER)[0]
        return answer


class Window:
    """A window or a counter in the kernel. It is free for another use once nothing refers to it."""

    def __init__(self, tables: Tables, index: int) -> None:
        self.index = index
        self.sampled: int | None = None  # the kernel has claimed or taken this one for our sample
        self._ask = tables._ask

    def has(self, number: int) -> bool:
        return number < NUMBERS and bool(self._ask(_Operation.HAS, self.index, number))

    def claim(self, number: int) -> bool:
        if number == self.sampled or number >= NUMBERS:
            return True
        return bool(self._ask(_Operation.CLAIM, self.index, number))

    def take(self) -> int:
        number, self.sampled = self.sampled, None
        return self._ask(_Operation.TAKE, self.index) if number is None else number
