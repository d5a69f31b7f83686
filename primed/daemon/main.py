"""The daemon's tasks, and its signals."""

import logging
import signal
from collections.abc import Callable
from contextlib import suppress

import trio

from primed.daemon import control, systemd
from primed.daemon.commands import Commands
from primed.daemon.config import Config
from primed.daemon.service import Service
from primed.documents import DocumentError
from primed.linux.errors import HostError, check_privileges
from primed.linux.journal import Journal
from primed.linux.netlink import Netlink

log = logging.getLogger(__name__)


def run(config: Config, load: Callable[[], Config]) -> None:
    check_privileges()
    systemd.set_up_logging()
    try:
        trio.run(_run, config, load)
    except ExceptionGroup as group:
        cause: Exception = group
        while isinstance(cause, ExceptionGroup) and len(cause.exceptions) == 1:
            cause = cause.exceptions[0]
        if isinstance(cause, HostError | DocumentError):
            raise cause from None
        raise


def clean_up() -> None:
    """Undo what a daemon that was killed has left."""
    check_privileges()
    with control.claim(), Netlink() as netlink:
        Journal().undo(netlink)


async def _run(config: Config, load: Callable[[], Config]) -> None:
    with (
        trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals,
        control.claim() as listener,
        Netlink() as netlink,
    ):
        service = Service(netlink, config, load)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(service.run)
            nursery.start_soon(control.Server(Commands(service), service.events).serve, listener)
            nursery.start_soon(systemd.feed_watchdog)
            while (number := await anext(signals)) == signal.SIGHUP:
                with suppress(DocumentError, HostError):  # it is in the log
                    service.reload()
            log.info("stopping on %s", signal.Signals(number).name)
            systemd.notify("STOPPING=1")
            nursery.cancel_scope.cancel()
