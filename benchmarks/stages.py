"""`firmquote`, with each stage's CPU seconds written to a file: stages.py FILE ARGUMENT..."""

import atexit
import inspect
import json
import os
import pkgutil
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

START, RESULTS, OTHER = "Start-up", "Ledger, report", "Other threads"
_CAPTURES, _FEED = "firmquote.gateway.inputs.captures", "firmquote.replay.feed.dissemination"
_FUNCTIONS = {
    START: ["numba.core.dispatcher:Dispatcher.compile"],  # which loads a kernel from the cache
    "Read, hash": [
        f"{_CAPTURES}.read:pieces_of",
        f"{_CAPTURES}.decompress:_hashed",
        "firmquote.gateway.outputs.results.manifest:sha256",
    ],
    "Decompress": [f"{_CAPTURES}.decompress:_decompressed"],
    "Decode": [f"{_CAPTURES}.read:CaptureReader.capture_events"],
    "Merge, sequence": ["firmquote.replay.stream.sequencer:Sequencer.run"],
    "Set aside": ["firmquote.gateway.drivers.batch.spool:Spool.add"],
    "Book": ["firmquote.replay.engine.day_pass:DayPass.run"],
    "Mitigation, feed": [
        f"{_FEED}:DisseminationCheck.{name}" for name in ("push_steps", "push_feed", "finish")
    ],
    RESULTS: ["firmquote.replay.engine.day_pass:DayPass._finish"],
}
STAGES = (*_FUNCTIONS, OTHER)


class Clock(threading.local):
    """Charges a thread's CPU time to the innermost stage that it is in."""

    def __init__(self, accounts: list[Counter[str]]) -> None:
        self.stack = [START if threading.current_thread() is threading.main_thread() else OTHER]
        self._spent: Counter[str] = Counter()
        self._since = 0
        accounts.append(self._spent)

    def charge(self) -> None:
        now = time.thread_time_ns()
        self._spent[self.stack[-1]] += now - self._since
        self._since = now

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.charge()
        self.stack.append(name)
        try:
            yield
        finally:
            self.charge()
            self.stack.pop()
            if name == RESULTS:  # from here on, what is in no stage is writing the results
                self.stack[0] = RESULTS


def timed(function: Callable[..., Any], name: str, clock: Clock) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        with clock.stage(name):
            return function(*arguments, **options)

    def generate(*arguments: Any, **options: Any) -> Iterator[Any]:
        with closing(function(*arguments, **options)) as items:
            while True:
                with clock.stage(name):
                    item = next(items, None)
                if item is None:
                    return
                yield item

    return generate if inspect.isgeneratorfunction(function) else call


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before its imports
    target, accounts = Path(sys.argv.pop(1)), []
    clock = Clock(accounts)
    for name, functions in _FUNCTIONS.items():
        for function in functions:
            module, _, path = function.partition(":")
            holder, _, attribute = path.rpartition(".")
            owner = pkgutil.resolve_name(f"{module}:{holder}")
            setattr(owner, attribute, timed(getattr(owner, attribute), name, clock))

    @atexit.register
    def write() -> None:
        clock.charge()
        spent = sum(accounts, Counter())
        spent[OTHER] += time.process_time_ns() - spent.total()  # Polars' threads, chiefly
        target.write_text(json.dumps({name: spent[name] / 1e9 for name in STAGES}))

    from firmquote.gateway import cli

    cli.main()


if __name__ == "__main__":
    main()
