"""Reporting our state to systemd (sd_notify), and formatting logs for its journal."""

import logging
import os
import socket
import sys
from contextlib import suppress

import trio

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
_ERROR = 3


def notify(*assignments: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            to = "\0" + address[1:] if address.startswith("@") else address
            sock.sendto("\n".join(assignments).encode(errors="replace"), socket.MSG_DONTWAIT, to)


async def feed_watchdog() -> None:
    """All tasks share one thread, so this stops if routing hangs."""
    limit, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if limit.isdecimal() and int(limit) and os.environ.get("WATCHDOG_PID", pid) == pid:
        while True:
            notify("WATCHDOG=1")
            await trio.sleep(int(limit) / 1e6 / 3)


def set_up_logging() -> None:
    handler = logging.StreamHandler()
    stream = os.fstat(sys.stderr.fileno())
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler.setFormatter(
        _ForJournal() if journal else logging.Formatter("{levelname} {message}", style="{")
    )
    logging.getLogger().addHandler(handler)


class _ForJournal(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"<{_PRIORITIES.get(record.levelno, _ERROR)}>{super().format(record)}"
