"""A cluster's tasks, run one after another in this process."""

import pickle
from contextlib import contextmanager
from unittest.mock import patch

from firmquote.gateway.drivers.batch.run import Request, run
from firmquote.gateway.drivers.cluster import workers


class InTurn:
    """Runs each task at once, on copies, as another process would be given them."""

    def __init__(self, threads, scratch):
        self.threads, self.scratch = threads, scratch

    def submit(self, task, *arguments):
        return pickle.dumps(task(*pickle.loads(pickle.dumps(arguments))))

    def await_a_thread(self, _submitted):
        """Each task has ended by now."""

    take = staticmethod(pickle.loads)


@contextmanager
def _connected(count, _scheduler, scratch):
    scratch.mkdir()
    yield InTurn(count, scratch)


def replay_in_groups(session, out, groups, **overrides):
    with patch.object(workers, "connected", _connected):
        run(Request(paths=[session], out=out, overrides=overrides, workers=groups))
