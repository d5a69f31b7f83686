import json

import pytest

from tests.vm import machine

pytestmark = pytest.mark.slow

SCRIPT = """
modprobe tun
modprobe mac80211_hwsim radios=2
for n in 0 1; do
    ip netns add n$n
    iw phy phy$n set netns name n$n
    ip netns exec n$n sh -ec "
        ip link set lo up; iw dev wlan$n set type ibss; ip link set wlan$n up
        iw dev wlan$n ibss join mesh 2412 fixed-freq 02:11:22:33:44:55
        ip address add 10.0.0.1$n/24 dev wlan$n
        primed wlan$n --set parameters.probe_retry=1 --set parameters.hop_time=0.2 &"
done
ip netns exec n0 sh -ec '
    timeout 200 sh -c "until primectl status >/dev/null 2>&1; do :; done"
    timeout 200 sh -c "until ping -c1 -W3 10.0.0.11 >/dev/null; do :; done"
    ping -q -c 75 -i 0.2 10.0.0.11
    primectl status --json >/job/status.json'
"""


def test_the_daemon_reads_a_real_wifi_stack(tmp_path):
    machine.run(SCRIPT, tmp_path)
    status = json.loads((tmp_path / "status.json").read_text())
    assert status["counters"]["radio_evidence"] > 10
    assert status["counters"]["kernel_errors"] == 0
    # hwsim has a survey, but its busy time is a constant.
    assert status["context"]["contention_from"] == "traffic"
    assert status["context"]["contention"] > 0
