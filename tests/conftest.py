import gc
import os
from contextlib import closing
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings
from support.command import Forked

# Kernels read untrusted bytes, so the tests run them with bounds checks, cached on their own.
ROOT = Path(__file__).parents[1]
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".pytest_cache" / "kernels"))

NO_SHARED = "other people's captures are not part of the project; ../shared is absent"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The tests replay thousands of small sessions, so they take the command's economies."""
    from firmquote.gateway.allocator import keep_freed_memory

    keep_freed_memory()
    gc.freeze()
    gc.set_threshold(50_000)
    os.fsync = lambda _descriptor: None  # No test cuts the power.


def pytest_collection_modifyitems(items):
    # The wheel compiles kernels of its own, so it starts while the other workers wait for theirs.
    items.sort(key=lambda item: item.path.name != "test_layout.py")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and NO_SHARED not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"no test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    if not (ROOT.parent / "shared").is_dir():
        pytest.skip(NO_SHARED)
    return ROOT.parent / "shared" / "data"


@pytest.fixture(scope="session")
def firmquote():
    """Runs the installed command."""
    with closing(Forked()) as run:
        yield run


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels(firmquote, tmp_path_factory):
    """One parallel worker fills the kernel cache, or each would compile the same code."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        return
    common = tmp_path_factory.getbasetemp().parent
    with FileLock(common / "compiling.lock"):
        if not (common / "firmquote-demo").exists():
            ran = firmquote("demo", cwd=common)
            assert ran.returncode == 0, ran.stderr
