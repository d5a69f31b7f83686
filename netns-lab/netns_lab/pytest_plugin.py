"""The `netns_mesh` fixture. pytest loads this wherever primed is installed, so it stays small."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from netns_lab.engines.netns.testbed.mesh import Mesh

_LOG_TAIL = 2000  # characters of each log, in the report of a failure


@pytest.fixture
def netns_mesh(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Callable[..., "Mesh"]]:
    """Call it as you would `netns_lab.Mesh`. Each mesh is closed when the test ends."""
    from netns_lab.engines.netns.testbed.mesh import Mesh

    folders = request.node.stash.setdefault(_LOGS, [])
    with ExitStack() as stack:

        def start(*arguments: Any, **options: Any) -> Mesh:
            folders.append(options.setdefault("logs", tmp_path / f"mesh{len(folders)}"))
            return stack.enter_context(Mesh(*arguments, **options))

        yield start


_LOGS = pytest.StashKey[list[Any]]()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    outcome = yield
    report = outcome.get_result()
    for folder in filter(None, item.stash.get(_LOGS, [])) if report.failed else ():
        for log in sorted(Path(folder).glob("*.log")):
            report.sections.append((str(log), log.read_text(errors="replace")[-_LOG_TAIL:]))
