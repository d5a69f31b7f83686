import re
import subprocess
import sys

import pytest

from tests.vm import machine

pytestmark = pytest.mark.slow

SCRIPT = """
mkdir -p /opt/primed && cp -a /job/opt/. /opt/primed
systemd/install --no-pip
/opt/primed/bin/python -um tests.vm.field
systemd/install --remove
test ! -e /opt/primed -a -e /etc/primed/mesh.key
test -z "$(getent passwd primed; find /etc/systemd /usr/local -name '*prime[dc]*' -not -type d)"
"""


def build_programs(folder, source=machine.CHECKOUT):
    """As `systemd/install` would, but on the host: pip is too slow in the guest."""
    subprocess.run(["/usr/bin/python3", "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--quiet"]
    subprocess.run([*pip, source], check=True)
    for command in folder.glob("bin/prime*"):
        body = re.search(r"^(import|from) .*", command.read_text(), re.M | re.S)[0]
        command.write_text(f"#!/opt/primed/bin/python\n{body}")


def test_the_shipped_units_route_over_ibss_and_802_11s(tmp_path):
    if subprocess.run(["/usr/bin/python3", "-c", "import tomllib"]).returncode:
        pytest.skip("the service needs the system's own Python to be 3.11 or later")
    build_programs(tmp_path / "opt")
    output = machine.run(SCRIPT, tmp_path, timeout=1800, systemd=True)
    print(output)
    assert "all steps passed" in output
