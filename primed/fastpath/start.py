"""Loading and attaching the programs, or finding out why the kernel will not have them."""

import errno
import logging
import sys
from pathlib import Path

from primed.fastpath.tables import Tables
from primed.linux import detour
from primed.linux.datapath import Datapath, Programs

log = logging.getLogger(__name__)


def start(datapath: Datapath) -> Tables | str:
    """Return the fast path, or why there is none."""
    family = datapath.family
    if sys.byteorder != "little" or not sys.maxsize >> 32:
        return "it needs a 64-bit, little-endian system"
    try:
        tables = Tables(family.version, datapath.data_port, datapath.tun.index)
    except OSError as error:
        log.debug("the kernel refused the fast path", exc_info=error)
        return _cause(error)
    try:
        programs = tables.programs
        datapath.use(Programs(programs["heard"].descriptor, programs["caught"].descriptor))
    except OSError as error:
        tables.close()
        if error.errno == errno.EEXIST:
            return f"another interface has the name {' or '.join(family.veths)}"
        return f"it needs the kernel modules {detour.MODULES}: {error.strerror}"
    return tables


def _cause(error: OSError) -> str:
    if error.errno == errno.ENOSYS:
        return "this kernel has no BPF"
    if error.errno != errno.EPERM:
        return f"this kernel refuses its programs, which need Linux 6.1: {error.strerror}"
    if Path("/proc/self/uid_map").read_text().split()[2] != str(0xFFFF_FFFF):
        return "a user namespace may not load BPF programs"
    return "it needs CAP_BPF and the `bpf` system call"
