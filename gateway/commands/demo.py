"""The `demo` command."""

from pathlib import Path

from .options import PASSED, LogJson, Out
from .replay import run_and_show


def demo(out: Out = Path("firmquote-demo"), log_json: LogJson = False) -> int:
    """Replay a built-in synthetic session with passes, a failure and a few feed faults.

    Examples:
        firmquote demo
        firmquote demo --out trial
    """
    from ..drivers.batch.run import Request
    from ..tools.simulate.demo import write_demo

    write_demo(session := out / "session")
    run_and_show(Request(paths=[session], out=out))
    print(f"The session is synthetic. Its captures are in {session}")
    return PASSED
