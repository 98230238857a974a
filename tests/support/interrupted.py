"""Replays that are killed, or find the disk full, at a chosen step of their writing.

As a program it takes a session, a results folder, and the step at which to be killed.
"""

import os
import signal
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from firmquote.gateway import replay
from firmquote.gateway.outputs.results import store

WRITES = ("mkdir", "fsync", "rename", "replace")
CHANGES = ("fsync", "rename", "replace", "unlink")


@contextmanager
def at_step(step, act, calls=WRITES, *, can_swap=True):
    """Calls `act` before the step-th of these calls, or all for None. Yields the calls made."""
    made = []

    def watched(name, call):
        def wrapper(*arguments, **options):
            made.append(name)
            if step in (None, len(made)):
                act()
            return call(*arguments, **options)

        return wrapper

    swap = watched("swap", store._exchange) if can_swap else lambda *_: False
    with ExitStack() as stack:
        stack.enter_context(patch.object(store, "_exchange", swap))
        for name in calls:
            stack.enter_context(patch.object(os, name, watched(name, getattr(os, name))))
        yield made


def die():
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    session, out, step = sys.argv[1:]
    with at_step(int(step), die, CHANGES):
        replay(session, out=out)
