"""Multi-hop networks to run routing daemons in. docs/python-api.md says what is public."""

from typing import TYPE_CHECKING

from netns_lab.errors import LabError

if TYPE_CHECKING:
    from netns_lab.mesh import Mesh

__all__ = ["LabError", "Mesh"]


def __getattr__(name: str) -> object:
    # Mesh is imported on demand. The lab's subprocesses must start quickly, and a bare install
    # lacks the libraries that it needs.
    if name == "Mesh":
        from netns_lab.mesh import Mesh

        return Mesh
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
