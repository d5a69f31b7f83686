"""In these tests `primed` and `primectl` are forked, as tests/forks.py describes.

To start one in the ordinary way, put another program before it: `node.run("env", "primed", ...)`.
"""

import os
import sys

import pytest

from netns_lab.engines.netns.testbed import mesh
from netns_lab.engines.netns.testbed.client import OwnerClient
from tests import forks


class ForkingClient(OwnerClient):
    settings = ()

    def ask(self, request, descriptors=(), **arguments):
        match arguments.get("argv"):
            case [sys.executable, "-Pm", "primed.cli.primed", *rest]:
                argv = ["primed", *self.settings, *rest]
            case ["primed" | "primectl", *_] as argv:
                pass
            case _:
                return super().ask(request, descriptors, **arguments)
        _, namespaces = super().ask("open_namespaces", node=arguments["node"])
        try:
            return {}, forks.spawn(
                argv, descriptors, cwd=arguments["cwd"], env=arguments["env"], namespaces=namespaces
            )
        finally:
            for namespace in namespaces:
                os.close(namespace)


@pytest.fixture(autouse=True)
def forked_commands(monkeypatch):
    monkeypatch.setattr(mesh, "OwnerClient", ForkingClient)


@pytest.fixture(params=["fast path", pytest.param("Python", marks=pytest.mark.slow)])
def path(request, monkeypatch):
    """Run the test with the fast path, where the kernel allows it, and then without."""
    if request.param == "Python":
        monkeypatch.setattr(ForkingClient, "settings", ("--set", "fast_path=false"))
    return request.param
