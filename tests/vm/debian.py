"""A small Debian for another processor, made without running any of its programs.

Its packages are unpacked and recorded as installed, but their own scripts are not run. Nothing is
installed on the host, and the host's apt only tells us which mirror to use.
"""

import re
import shutil
import subprocess
from pathlib import Path

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"

# The guest has no hardware but a console, so these are all the modules that it can use.
MODULES = ["arch", "crypto", "lib", "net", "drivers/net/veth.ko*", "drivers/net/tun.ko*"]
MODULES += ["drivers/net/dummy.ko*"]


def call(*argv, **options):
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


class Archive:
    """An apt of our own, which keeps all of its state in `folder`."""

    def __init__(self, folder, architecture, suite):
        self._folder = folder
        for name in ("lists/partial", "archives/partial", "none"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        query = ("--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian")
        if not (mirrors := call("apt-get", "indextargets", *query).split()):
            raise SystemExit("apt knows no Debian mirror; run `apt-get update` on Debian")
        (folder / "sources.list").write_text(
            f"deb [signed-by={KEYRING}] {mirrors[0]} {suite} main\n"
        )
        (folder / "status").write_text("")
        settings = {
            "APT::Architecture": architecture,
            "APT::Architectures": architecture,
            "APT::Install-Recommends": "false",
            "Dir::Cache": folder,
            "Dir::Etc::PreferencesParts": folder / "none",
            "Dir::Etc::SourceList": folder / "sources.list",
            "Dir::Etc::SourceParts": folder / "none",
            "Dir::State": folder,
            "Dir::State::status": folder / "status",
        }
        self._options = [f"-o{key}={value}" for key, value in settings.items()]
        self._apt("apt-get", "-qq", "--error-on=any", "update")

    def with_dependencies(self, *packages):
        """Return the files that would be installed, apart from those that are named by path."""
        for stale in self._folder.glob("archives/*.deb"):
            stale.unlink()
        self._apt("apt-get", "-qq", "--download-only", "install", *packages)
        return sorted(self._folder.glob("archives/*.deb"))

    def kernel(self, flavour):
        depends = self._apt("apt-cache", "depends", f"linux-image-{flavour}")
        package = re.search(r"Depends: (linux-image-\S+)", depends)[1]
        self._apt("apt-get", "-qq", "download", package)
        return max(self._folder.glob(f"{package}_*.deb"), key=lambda path: path.stat().st_mtime)

    def _apt(self, command, *argv):
        return call(command, *self._options, *argv, cwd=self._folder)


def make_root(root, packages, kernel):
    """Unpack the packages and the kernel in a new folder, and return the kernel's image."""
    for name in ("bin", "sbin", "lib"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    database = root / "var/lib/dpkg"
    (database / "info").mkdir(parents=True)
    (database / "info/format").write_text("1\n")
    with (database / "status").open("w") as status:
        for package in packages:
            paths = _unpack(package, root, "--exclude=./usr/share/doc", "--exclude=*/locale/*.mo")
            control = call("dpkg-deb", "--field", package).strip()
            status.write(f"{control}\nStatus: install ok installed\n\n")
            name, _, architecture = package.stem.split("_")
            if "\nMulti-Arch: same" in control:
                name += f":{architecture}"
            (database / f"info/{name}.list").write_text("".join(f"{path}\n" for path in paths))
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)

    whole = root.with_name("kernel")
    (whole / "usr/lib").mkdir(parents=True)
    (whole / "lib").symlink_to("usr/lib")
    _unpack(kernel, whole)
    (modules,) = whole.glob("usr/lib/modules/*")
    for pattern in ["modules.*", *(f"kernel/{each}" for each in MODULES)]:
        for path in modules.glob(pattern):
            kept = root / path.relative_to(whole)
            kept.parent.mkdir(parents=True, exist_ok=True)
            path.rename(kept)
    call("/sbin/depmod", "-b", root, modules.name)
    return next(whole.glob("boot/vmlinuz-*"))


def _unpack(package, root, *options):
    with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", package], stdout=subprocess.PIPE) as files:
        argv = ("tar", "-xv", "--keep-directory-symlink", *options, "-C", root)
        names = call(*argv, stdin=files.stdout).splitlines()
    return [Path("/", name) for name in names if name != "./"]
