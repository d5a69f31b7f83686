"""Install the Debian package on an emulated ARM machine, and route with it there.

The guest is Debian's own kernel and programs under QEMU, with no disk and no network device.
QEMU's user mode would not do, since it does not translate netfilter's netlink messages.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.vm import debian

SUITES = {"12": "bookworm", "13": "trixie"}
MACHINES = {  # the kernel's flavour, and the processor of a Raspberry Pi 2 or 4
    "armhf": ("armmp", ["qemu-system-arm", "-M", "virt,highmem=off", "-cpu", "cortex-a7"]),
    "arm64": ("arm64", ["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a72"]),
}
BASE = ["?essential", "usr-is-merged", "adduser", "iputils-ping", "kmod", "mount"]
PASSED = "The guest passed."

INIT = f"""#!/bin/sh
export PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 NO_COLOR=1
mount -t proc none /proc
mount -t sysfs none /sys
mount -t devtmpfs none /dev
mount -t tmpfs none /run
ldconfig
modprobe tun
dpkg --install /job/primed.deb >/dev/null && python3 -u /job/arm_guest.py && echo '{PASSED}'
echo o >/proc/sysrq-trigger
sleep 60
"""


def build(folder, architecture, release, deb):
    """Return the kernel, and an initramfs that holds the whole system."""
    archive = debian.Archive(folder / "apt", architecture, SUITES[release])
    root = folder / "root"
    packages = archive.with_dependencies(*BASE, deb)
    kernel = debian.make_root(root, packages, archive.kernel(MACHINES[architecture][0]))
    (root / "job").mkdir()
    shutil.copy(deb, root / "job/primed.deb")
    shutil.copy(Path(__file__).with_name("arm_guest.py"), root / "job")
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    debian.call("sh", "-c", "find . | cpio --quiet -o -H newc -R 0:0 >../root.cpio", cwd=root)
    return kernel, folder / "root.cpio"


def boot(architecture, kernel, initramfs, minutes):
    """Show the guest's console, and return whether it passed."""
    argv = [
        *("timeout", "--foreground", f"{minutes}m", *MACHINES[architecture][1]),
        *("-accel", "tcg", "-nic", "none", "-m", "2048", "-smp", "1", "-nographic", "-no-reboot"),
        *("-kernel", kernel, "-initrd", initramfs),
        *("-append", "console=ttyAMA0 quiet panic=-1 mitigations=off"),
    ]
    passed = False
    with subprocess.Popen(
        argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    ) as qemu:
        for line in qemu.stdout:
            print(line, end="", flush=True)
            passed |= line.strip() == PASSED
    return passed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.vm.arm", description=__doc__)
    parser.add_argument("architecture", choices=MACHINES)
    parser.add_argument("release", choices=SUITES, help="of Debian")
    parser.add_argument("deb", type=Path, help="what systemd/package made for that architecture")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder to work in")
    parser.add_argument("--minutes", type=int, default=20, help="the guest's time limit")
    asked = parser.parse_args()
    for program in (MACHINES[asked.architecture][1][0], "cpio", "/sbin/depmod"):
        if not shutil.which(program):
            parser.error(f"there is no {program}; install qemu-system-arm, cpio and kmod")
    if not asked.deb.is_file():
        parser.error(f"there is no file {asked.deb}")
    if debian.call("dpkg-deb", "--field", asked.deb, "Architecture").strip() != asked.architecture:
        parser.error(f"{asked.deb} is not for {asked.architecture}")
    if asked.keep and asked.keep.exists():
        parser.error(f"{asked.keep} exists already")

    with ExitStack() as stack:
        folder = asked.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        files = build(folder.resolve(), asked.architecture, asked.release, asked.deb.resolve())
        if not boot(asked.architecture, *files, asked.minutes):
            sys.exit("The guest failed, or ran out of time.")


if __name__ == "__main__":
    main()
