import re
import subprocess
from pathlib import Path

import pytest

from tests.release import archive
from tests.vm import machine
from tests.vm.test_wifi import build_programs

pytestmark = pytest.mark.slow

SCRIPT = """
export PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
mkdir -p /opt/primed && cp -a /job/opt/. /opt/primed
/job/release/systemd/install --no-pip
python3 -Bum tests.vm.packaged
"""


def output_of(*argv):
    done = subprocess.run(argv, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_package_is_sound_and_takes_a_node_from_the_release_to_an_encrypted_mesh(tmp_path):
    if not re.search(r'(?m)^ID="?(debian|raspbian)', Path("/etc/os-release").read_text()):
        pytest.skip("the guest runs this host's own system, and the package is for Debian")
    if not archive.is_in_history():
        pytest.skip(f"this copy has no git history with the release, {archive.COMMIT}")
    package = Path(output_of(machine.CHECKOUT / "systemd/package", tmp_path).strip())
    assert package.stat().st_size < 15 << 20
    output_of("lintian", "--fail-on", "error", package)
    contents = output_of("dpkg-deb", "--contents", package)
    for command in ("primed", "primectl", "primed-radio"):
        for path in ("bin/{}", "share/man/man8/{}.8.gz", "share/bash-completion/completions/{}"):
            assert f"./usr/{path.format(command)}\n" in contents
    assert output_of("dpkg-deb", "--info", package, "conffiles") == "/etc/primed/primed.toml\n"

    archive.unpack(tmp_path / "release")
    build_programs(tmp_path / "opt", tmp_path / "release")
    output = machine.run(SCRIPT, tmp_path, timeout=3000, systemd=True)
    print(output)
    assert "all steps passed" in output
