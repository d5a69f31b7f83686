"""Debian's own kernel under QEMU, for what the host's kernel may lack.

The guest sees the host's files read-only, under an overlay, and has no network device. It is
emulated in software, so Python there is some forty times slower.
"""

import fcntl
import lzma
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
CACHE = Path(sys.prefix) / "vm"
BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p", "overlay"]
MACHINES = {
    "x86_64": ("amd64", ["qemu-system-x86_64", "-cpu", "Westmere"], "ttyS0"),
    "aarch64": ("arm64", ["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a72"], "ttyAMA0"),
}

INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
set -e
for module in /modules/*; do insmod $module; done
mkdir /host /changes /new
options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o ro,cache=loose,$options host /host
mount -t tmpfs none /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work none /new
mkdir -p /new/job /new/usr/lib/modules
mount -t 9p -o $options job /new/job
mount --bind /new{modules} /new/usr/lib/modules
mount -t proc none /new/proc
mount -t sysfs none /new/sys
mount -t devtmpfs none /new/dev
mount -t tmpfs none /new/run
{boot}
"""

PLAIN = "exec switch_root /new /bin/sh /job/start"

# None of the host's own services or disks is wanted, and nothing may empty its /tmp.
SYSTEMD = """
rm -rf /new/.dockerenv /new/etc/fstab /new/etc/systemd/system /new/etc/primed
mkdir -p /new/etc/systemd/system
cd /new/etc/systemd/system
for unit in systemd-tmpfiles-setup ldconfig systemd-hwdb-update systemd-journal-catalog-update \\
        systemd-firstboot systemd-remount-fs systemd-journal-flush; do
    ln -s /dev/null $unit.service
done
printf '[Service]\\nExecStart=/bin/sh /job/start\\n' >job.service
exec switch_root /new /lib/systemd/systemd --unit=job.service
"""

START = """export PATH={scripts}:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
ip link set lo up
cd {checkout}
sh -e /job/script >/job/output 2>&1
echo $? >/job/status
echo o >/proc/sysrq-trigger
sleep 60
"""


def run(script, folder, timeout=900, *, systemd=False):
    """Run a shell script as root in the guest, and return its output. `folder` is its /job."""
    if platform.machine() not in MACHINES:
        pytest.skip(f"no recipe for a VM on {platform.machine()}")
    architecture, qemu, console = MACHINES[platform.machine()]
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:  # another test may be fetching the kernel too
        fcntl.flock(lock, fcntl.LOCK_EX)
        root = _kernel(architecture)
    (folder / "script").write_text(script)
    (folder / "start").write_text(
        START.format(scripts=Path(sys.executable).parent, checkout=CHECKOUT)
    )
    initramfs = _initramfs(root, folder, SYSTEMD if systemd else PLAIN)
    share = "local,security_model=none,multidevs=remap"
    booted = subprocess.run(
        [
            *qemu,
            *("-accel", "tcg", "-nic", "none", "-m", "2048", "-nographic", "-no-reboot"),
            *("-smp", "1"),  # two emulated processors can lock up together while a module loads
            *("-kernel", next(root.glob("boot/vmlinuz-*")), "-initrd", initramfs),
            *("-append", f"console={console} quiet panic=-1 mitigations=off"),
            *("-virtfs", f"{share},path=/,mount_tag=host,readonly=on"),
            *("-virtfs", f"{share},path={folder},mount_tag=job"),
        ],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
    )
    assert (folder / "status").exists(), booted.stdout + booted.stderr
    output = (folder / "output").read_text()
    assert (folder / "status").read_text().strip() == "0", output
    return output


def _call(*argv, **options):
    return subprocess.run(argv, check=True, capture_output=True, text=True, **options).stdout


def _kernel(architecture):
    """The unpacked kernel package, which is downloaded once and never installed."""
    root = CACHE / "kernel"
    if not root.exists():
        depends = subprocess.run(
            ["apt-cache", "depends", f"linux-image-{architecture}"], capture_output=True, text=True
        )
        if not (package := re.search(r"Depends: (linux-image-\S+)", depends.stdout)):
            pytest.skip("apt offers no Debian kernel here")
        draft = CACHE / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        _call("apt-get", "download", package[1], cwd=draft)
        _call("dpkg", "-x", next(draft.glob("*.deb")), draft)
        if not (draft / "lib").exists():
            (draft / "lib").symlink_to("usr/lib")
        _call("/sbin/depmod", "-b", draft, _release(draft))
        draft.rename(root)
    return root


def _release(root):
    return next(root.glob("lib/modules/*")).name


def _initramfs(root, folder, boot):
    tree = folder / "initramfs"
    (tree / "bin").mkdir(parents=True)
    (tree / "modules").mkdir()
    shutil.copy(shutil.which("busybox"), tree / "bin")
    needed = _call("/sbin/modprobe", "-d", root, "-S", _release(root), "-aD", *BOOT_MODULES)
    for order, path in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", needed, re.M))):
        data = Path(path).read_bytes()
        (tree / f"modules/{order:02}.ko").write_bytes(
            lzma.decompress(data) if path.endswith(".xz") else data
        )
    (tree / "init").write_text(INIT.format(modules=(root / "lib/modules").resolve(), boot=boot))
    (tree / "init").chmod(0o755)
    _call("sh", "-c", "find . | cpio -o -H newc >../initramfs.cpio", cwd=tree)
    return folder / "initramfs.cpio"
