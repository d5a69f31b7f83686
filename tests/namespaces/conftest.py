"""A mesh's daemons are forked here; see tests/forks.py. `node.spawn("primed", ...)` is not."""

import os
import sys

import pytest

from netns_lab.engines.netns import mesh
from netns_lab.engines.netns.client import Owner
from tests import forks

DAEMON = [sys.executable, "-Pm", "primed.cli.primed"]


class ForkingOwner(Owner):
    def ask(self, request, descriptors=(), **arguments):
        if request != "spawn" or arguments["argv"][: len(DAEMON)] != DAEMON:
            return super().ask(request, descriptors, **arguments)
        argv = ["primed", *arguments.pop("argv")[len(DAEMON) :]]
        _, namespaces = super().ask("open_namespaces", node=arguments.pop("node"))
        try:
            return {}, forks.spawn(argv, descriptors, namespaces=namespaces, **arguments)
        finally:
            for namespace in namespaces:
                os.close(namespace)


@pytest.fixture(autouse=True)
def forked_daemons(monkeypatch):
    monkeypatch.setattr(mesh, "Owner", ForkingOwner)
