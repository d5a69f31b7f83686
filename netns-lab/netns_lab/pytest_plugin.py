"""The `netns_mesh` fixture. pytest loads this wherever primed is installed, so it stays small."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from netns_lab.errors import LabError

if TYPE_CHECKING:
    from netns_lab.mesh import Mesh

_LOG_TAIL = 2000  # characters of each log, in the report of a failure


@pytest.fixture
def netns_mesh(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Callable[..., "Mesh"]]:
    """Call it as you would `netns_lab.Mesh`. Each mesh is closed when the test ends."""
    from netns_lab.mesh import Mesh

    folders = request.node.stash.setdefault(_LOGS, [])
    meshes = request.node.stash.setdefault(_MESHES, [])
    with ExitStack() as stack:

        def start(*arguments: Any, **options: Any) -> Mesh:
            folders.append(options.setdefault("logs", tmp_path / f"mesh{len(folders)}"))
            mesh = stack.enter_context(Mesh(*arguments, **options))
            meshes.append((mesh, Path(options["logs"] or tmp_path)))
            return mesh

        yield start
    meshes.clear()


_LOGS = pytest.StashKey[list[Any]]()
_MESHES = pytest.StashKey[list[tuple["Mesh", Path]]]()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    outcome = yield
    report = outcome.get_result()
    for mesh, folder in item.stash.get(_MESHES, []) if report.failed else ():
        if mesh.playback:
            try:
                report.sections.append(("netns-lab's report", str(mesh.report(folder))))
            except (LabError, OSError) as error:
                report.sections.append(("netns-lab's report", f"there is none: {error}"))
    for folder in filter(None, item.stash.get(_LOGS, [])) if report.failed else ():
        for log in sorted(Path(folder).glob("*.log")):
            report.sections.append((str(log), log.read_text(errors="replace")[-_LOG_TAIL:]))
