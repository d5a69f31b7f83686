"""The netns engine as a lab: its medium, its isolation, and what it leaves behind."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP
from scapy.utils import rdpcap

from netns_lab import LabError, Mesh
from netns_lab.engines.netns.testbed import machine
from tests.lab import impairments
from tests.lab.command import COMMAND, lab, run
from tests.sockets import wait_for

needs_root = pytest.mark.skipif(os.geteuid(), reason="only root can set this situation up")


def pings(node, other):
    return node.run("ping", "-c1", "-W0.5", other.address, check=False).returncode == 0


def processes_with(marker):
    """Everything that a lab starts inherits its environment."""
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        try:
            if marker.encode() in environment.read_bytes():
                found.append(environment.parent)
        except OSError:
            continue
    return found


def test_links_have_their_delay_rate_jitter_and_loss(netns_mesh):
    assert impairments.check(netns_mesh(impairments.SCENARIO, protocol="none"))


def test_broadcast_loses_at_the_links_rate_and_unicast_at_its_fourth_power(tmp_path):
    (tmp_path / "s.toml").write_text("""
        duration = 2
        topology = { kind = "line", nodes = 2 }
        link = [{ from = 1, to = 0, loss = 0.6 }]
        flow = [{ from = 0, to = 1, rate = 500 }, { from = 1, to = 0, rate = 500, start = 0.5 }]
        group = [{ address = "239.1.1.1", sources = [1], members = [0], rate = 500 }]
        command = [
            { node = 0, run = "ip neigh replace 10.0.0.2 lladdr 02:00:00:00:00:02 dev wlan0" },
            { node = 1, run = "ip neigh replace 10.0.0.1 lladdr 02:00:00:00:00:01 dev wlan0" },
        ]""")
    for engine in ("netns", "memory"):
        only = ("--set", "command=[]") if engine == "memory" else ()
        flows = run(tmp_path / "s.toml", "--protocol", "none", "--engine", engine, *only)["flows"]
        assert [flow["delivery"] for flow in flows] == pytest.approx([1, 1 - 0.6**4, 0.4], abs=0.09)


def test_nobody_overhears_unicast_and_each_node_has_its_pcap(netns_mesh, tmp_path):
    triangle = {"topology": {"kind": "links", "links": [[0, 1], [0, "../x"], [1, "../x"]]}}
    mesh = netns_mesh(triangle, protocol="none", pcap=True, logs=tmp_path)
    mesh[0].run("ping", "-c2", "-i0.05", mesh[1].address)
    mesh[1].run("ping", "-c1", mesh["../x"].address)

    def echoes(name):
        return sum(ICMP in frame for frame in rdpcap(str(tmp_path / f"{name}.pcap")))

    wait_for(lambda: echoes(1) == 6)
    wait_for(lambda: (echoes(0), echoes("_2")) == (4, 2))


def test_a_program_that_times_out_ends_with_its_children_and_output_outlasts_the_mesh():
    with Mesh("line:1", protocol="none") as mesh:
        echo = mesh[0].spawn("echo", "said")
        with pytest.raises(subprocess.TimeoutExpired):
            mesh[0].run("sh", "-c", "sleep 600; true", timeout=0.3)
        wait_for(lambda: "sleep" not in mesh[0].run("ps", "-eo", "comm").stdout)
        echo.wait()
    assert (echo.stdout, echo.poll()) == ("said\n", 0)


def test_two_labs_at_once_do_not_see_each_other(netns_mesh):
    first, second = (netns_mesh("line:2", protocol="none") for _ in range(2))
    first.cut(0, 1)
    assert (pings(first[0], first[1]), pings(second[0], second[1])) == (False, True)
    first.heal(0, 1)
    wait_for(lambda: pings(first[0], first[1]))


@pytest.mark.parametrize("processes", [2, 3, 6], ids=["at once", "in set-up", "running"])
@pytest.mark.parametrize(
    "end", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=["Ctrl-C", "SIGTERM", "SIGKILL"]
)
def test_nothing_stays_however_and_whenever_the_lab_ends(end, processes, tmp_path):
    def machine_state():
        return socket.if_nameindex(), sorted(Path("/run/netns").glob("*"))

    before, marker = machine_state(), str(tmp_path)
    environment = os.environ | {"TMPDIR": marker}
    with subprocess.Popen(
        [*COMMAND, "run", "line:4"], env=environment, stderr=subprocess.PIPE, text=True
    ) as started:
        wait_for(lambda: len(processes_with(marker)) >= processes)
        started.send_signal(end)
        assert "Traceback" not in started.stderr.read()
    wait_for(lambda: not processes_with(marker))
    assert (machine_state(), list(tmp_path.iterdir())) == (before, [])


def test_a_network_can_be_kept_entered_and_changed_by_hand(tmp_path):
    name = ("--name", f"test-{os.getpid()}")
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
    assert "10.0.0.3" in lab("up", "line:3", *name, env=environment).stdout
    try:
        assert "is up" in lab("up", "line:3", *name, status=1).stderr
        lab("exec", *name, 0, "ping", "-c1", "-w9", "10.0.0.3")
        shell = lab("exec", *name, 2, input="primectl status --json; exit 7", status=7)
        assert json.loads(shell.stdout)["address"] == "10.0.0.3"
        lab("link", *name, 1, 2, "--one-way", "cut")
        lab("link", *name, 2, 1, "cut")
        lab("exec", *name, 0, "--", "ping", "-c1", "-W0.5", "10.0.0.3", status=1)
        lab("link", *name, 0, 2, "--loss", 0.25, "--one-way")
        rows = [line.split()[:3] for line in lab("link", *name).stdout.splitlines()[1:]]
        assert rows == [["0", "1", "0.0"], ["0", "2", "0.25"], ["1", "0", "0.0"]]
        assert "no node '9'" in lab("link", *name, 0, 9, "heal", status=2).stderr
        lab("exec", *name, 0, "sh", "-c", "sleep 600 >/dev/null 2>&1 &", env=environment)
    finally:
        lab("down", *name)
    wait_for(lambda: not processes_with(str(tmp_path)))
    assert "stopping on SIGTERM" in next(tmp_path.glob("netns-lab/*/nodes/1.log")).read_text()
    assert "no network" in lab("down", *name, status=1).stderr


def test_commands_and_restarts_are_played_and_logs_kept(tmp_path):
    (tmp_path / "s.toml").write_text("""
        duration = 2
        topology = { kind = "line", nodes = 3 }
        event = [{ at = 0, restart = 2 }, { at = 1.9, kill = 1 }]
        command = [
            { node = 1, run = ["echo", "a b; $HOME"] }, { node = 0, run = "exit 3" },
            { node = 0, run = "sleep 600" }, { node = 0, run = ["no-such-program"] },
        ]""")
    results = run(tmp_path / "s.toml", "--out", tmp_path)
    outcomes = [(command["status"], command["stdout"]) for command in results["commands"]]
    assert outcomes == [(0, "a b; $HOME\n"), (3, ""), (None, ""), (127, "")]
    assert (tmp_path / "nodes/2.log").read_text().count("routing 10.0.0.3") == 2
    assert not any("daemon" in warning for warning in results["warnings"])
    assert (
        "needs --engine netns"
        in lab("run", tmp_path / "s.toml", "--engine", "memory", status=2).stderr
    )


@pytest.mark.parametrize(
    "routing", [{"protocol": "babeld-h1"}, {"daemon": "babeld -w -h 1 -S '' {interface}"}], ids=str
)
def test_another_daemon_has_its_routes_when_the_warm_up_ends(netns_mesh, routing):
    mesh = netns_mesh("line:3", **routing)
    mesh[0].run("ping", "-c1", "-W5", mesh[2].address)


def test_a_daemon_that_cannot_start_is_reported_with_its_words():
    with pytest.raises(LabError, match="node 0 exited with 4: no radio"):
        Mesh("line:1", daemon=["sh", "-c", "echo no radio >&2; exit 4"])
    with pytest.raises(LabError, match="keep it in the foreground"):
        Mesh("line:2", daemon=["sh", "-c", "sleep 60 &"])
    with pytest.raises(LabError, match="cannot find the program olsrd9"):
        Mesh("line:1", daemon="olsrd9")


def test_a_lab_too_dense_for_the_neighbour_table_says_which_sysctl_to_raise(monkeypatch, tmp_path):
    (tmp_path / "limit").write_text("1024\n")
    monkeypatch.setattr(machine, "NEIGHBOR_LIMIT", tmp_path / "limit")
    with pytest.raises(LabError, match=r"sysctl net\.ipv4\.neigh\.default\.gc_thresh3=4096"):
        Mesh({"topology": {"kind": "random", "nodes": 40, "area": [10, 10]}})


@pytest.mark.slow
def test_a_host_that_cannot_keep_time_shows_in_the_results():
    argv = ["run", "line:2", "--protocol", "none", "--flows", "1", "--duration", "2", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *argv], **pipes) as started:
        assert "running the traffic" in started.stderr.readline()
        started.send_signal(signal.SIGSTOP)
        subprocess.run(["sleep", "3"])  # the stall itself
        started.send_signal(signal.SIGCONT)
        results = json.loads(started.communicate()[0])
    assert "too busy to keep time" in results["warnings"][0]


@needs_root
@pytest.mark.parametrize("obstacle", [None, "tun", "user namespaces", "forward policy"])
@pytest.mark.slow
def test_an_ordinary_user_gets_a_lab_or_is_told_to_use_sudo(obstacle, tmp_path):
    """The situation is set up in throwaway namespaces, so the machine itself is not changed."""
    visible = []  # our Python and this checkout may be under folders that only root can enter
    for path in {Path(sys.base_prefix), Path(sys.prefix), Path(__file__).parents[3]}:
        visible += [p for p in path.resolve().parents if not p.stat().st_mode & 0o001]
    script = ["set -e"]
    for number, folder in enumerate(sorted(set(visible))):
        top, work = tmp_path / f"top{number}", tmp_path / f"work{number}"
        top.mkdir(mode=0o755), work.mkdir()
        script.append(
            f"mount -t overlay -o lowerdir={folder},upperdir={top},workdir={work} x {folder}"
        )
    script += [
        "mount -t tmpfs -o dev,mode=755 none /dev/net",
        f"mknod -m {600 if obstacle == 'tun' else 666} /dev/net/tun c 10 200",
    ]
    if obstacle == "forward policy":  # as Docker sets it
        chain = "add chain ip t c { type filter hook forward priority 0; policy drop; }"
        script.append(f"nft 'add table ip t; {chain}'")
    jail = []
    if obstacle == "user namespaces":  # the kernel refuses them to a process in a chroot
        (tmp_path / "jail").mkdir()
        script.append(f"mount --rbind / {tmp_path}/jail")
        jail = [shutil.which("chroot", path="/usr/sbin:/usr/bin"), tmp_path / "jail"]
    nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    argv = ["run", "line:3", "--duration", "1", "--set", "flow=[{from=0,to=2}]", "--json"]
    done = subprocess.run(
        [
            "unshare",
            "-mn",
            "sh",
            "-c",
            "\n".join([*script, 'exec "$@"']),
            "sh",
            *jail,
            *nobody,
            *COMMAND,
            *argv,
        ],
        capture_output=True,
        text=True,
        cwd="/",
    )
    if obstacle in ("tun", "user namespaces"):
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert "use sudo" in done.stderr
    else:
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["unicast"]["delivery"] == 1


@pytest.mark.slow
def test_the_example_in_the_manual_passes(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/python-api.md").read_text()
    example = manual.partition("```python\n")[2].partition("```")[0]
    assert example.count("\n") <= 10
    (tmp_path / "test_example.py").write_text(example)
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "1 passed" in done.stdout, done.stdout
