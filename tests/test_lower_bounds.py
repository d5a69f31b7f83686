"""The oldest version of each dependency that pyproject.toml allows does its job."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).parents[1]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
DEVELOPERS_EXTRAS = {"dev", "package"}

pytestmark = pytest.mark.slow

# The tests that put each dependency to work: a file, and the beginnings of names in it.
USES = {
    "distributed": {"lab/sweep/test_sweep.py": ["a_dask_cluster"]},
    "jinja2": {"lab/analysis/test_results.py": ["names_stay_text"]},
    "matplotlib": {"lab/sweep/test_sweep.py": ["it_runs_every_combination"]},
    "msgpack": {"protocol/test_wire.py": [""]},
    "msgspec": {"protocol/test_wire.py": [""], "daemon/test_config.py": [""]},
    "networkx": {
        "lab/scenario/test_formats.py": [""],
        "lab/scenario/test_scenarios.py": ["shapes"],
    },
    "numpy": {"lab/scenario/test_scenarios.py": ["nodes_move", "a_team_keeps"]},
    "prometheus-client": {"namespaces/test_primectl.py": ["metrics"]},
    "pyroute2": {
        "namespaces/test_unicast.py": ["ping_crosses"],
        "namespaces/test_ipv6.py": ["unicast_crosses"],
        "namespaces/test_gateways.py": ["the_outside_is_reached"],
        "namespaces/test_doctor.py": ["a_healthy_node", "what_a_dead_daemon"],
    },
    "scapy": {"namespaces/test_sniff.py": ["a_crafted_frame"], "cli/test_commands.py": ["sniff"]},
    "scipy": {"lab/analysis/test_results.py": ["a_confidence_interval"]},
    "shtab": {"cli/test_commands.py": ["bash_completes"]},
    "tabulate": {"namespaces/test_primectl.py": ["primectl_shows_tables"]},
    "tomlkit": {"cli/test_setup.py": [""]},
    "tqdm": {"lab/cli/test_run.py": ["the_demo_cuts"]},
    "trio": {"namespaces/test_multicast.py": ["datagrams_of_any_size"]},
}


def lower_bounds():
    lines = list(PROJECT["dependencies"])
    for extra, more in PROJECT["optional-dependencies"].items():
        if extra not in DEVELOPERS_EXTRAS:
            lines += more
    bounds = {}
    for requirement in map(Requirement, lines):
        if requirement.name != PROJECT["name"]:
            least = [each.version for each in requirement.specifier if each.operator == ">="]
            assert least, f"{requirement} has no lower bound"
            bounds[canonicalize_name(requirement.name)] = least[0]
    return bounds


def call(*argv, **options):
    done = subprocess.run(
        argv, cwd=CHECKOUT, capture_output=True, text=True, timeout=900, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def oldest_python():
    """Old releases have no wheels for a later Python."""
    version = PROJECT["requires-python"].removeprefix(">=")
    if version == f"{sys.version_info.major}.{sys.version_info.minor}":
        return sys.executable
    return shutil.which(f"python{version}") or pytest.skip(f"there is no Python {version} here")


def test_every_dependency_has_a_lower_bound_and_a_use():
    assert lower_bounds().keys() == {name for name, files in USES.items() if files}


def test_the_oldest_dependencies_work(tmp_path):
    call(oldest_python(), "-m", "venv", tmp_path / "venv")
    commands = tmp_path / "venv/bin"
    extras = ",".join(PROJECT["optional-dependencies"].keys() - DEVELOPERS_EXTRAS)
    pins = [f"{name}=={version}" for name, version in lower_bounds().items()]
    tools = ["hypothesis", "psutil", "pytest", "pytest-trio"]
    call(commands / "pip", "install", "--only-binary=:all:", "-e", f".[{extras}]", *pins, *tools)

    # Old releases give these warnings about their own dependencies, and Python hides them.
    hidden = ["-Wignore::DeprecationWarning", "-Wignore::ImportWarning"]
    run = [commands / "pytest", "-q", "-p", "no:cacheprovider", *hidden]
    env = os.environ | {"PATH": f"{commands}:{os.environ['PATH']}"}
    uses = [(f"tests/{file}", names) for files in USES.values() for file, names in files.items()]
    offered = call(*run, "--collect-only", *dict(uses), env=env).splitlines()
    chosen = set()
    for file, names in uses:
        for name in names:
            found = {test for test in offered if test.startswith(f"{file}::test_{name}")}
            assert found, f"{file} has no test_{name}"
            chosen |= found

    report = tmp_path / "report.xml"
    call(*run, f"--basetemp={tmp_path}/tests", f"--junit-xml={report}", *sorted(chosen), env=env)
    assert [each.get("message") for each in ElementTree.parse(report).iter("skipped")] == []
