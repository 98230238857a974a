"""The acceptor's application: it waits for the member to begin a run, and sees each one through."""

import asyncio
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from simplefix import FixMessage

from firmquote.configs.script import Script
from ...logs import log
from ...threads import in_daemon_thread
from ..acceptor.application import Listening
from ..acceptor.sender import Link
from ..acceptor.server import serve
from . import certificate, screen
from .exchange import Exchange, Wire, starts_a_run
from .folder import SESSION
from .grader import Grader
from .precompile import warm_up
from .runner import MemberGone, Runner

_MOST_BEFORE_A_RUN = 2_000  # messages; beyond it the capture has the Logon, then a gap
Publish = Callable[[certificate.Certificate], None]  # it must not wait for a broker


class CertifyApplication:
    def __init__(self, listening: Listening, script: Script, out: Path, *, forever: bool) -> None:
        self._listening, self._script, self._out, self._forever = listening, script, out, forever
        self._link: Link | None = None
        self._logon: list[Wire] = []
        self._since_logon: deque[Wire] = deque(maxlen=_MOST_BEFORE_A_RUN)
        self._exchange: Exchange | None = None
        self._begun = asyncio.Event()
        self._interrupted = asyncio.Event()
        self._may_begin = True
        self.results: list[certificate.Result] = []

    async def work(self, on_ready: Callable[[int], None], publish: Publish | None = None) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._interrupted.set))
        serving = asyncio.create_task(serve(self._listening, self, stop, on_ready))
        running = asyncio.create_task(self._runs(publish))
        await asyncio.wait([serving, running], return_when=asyncio.FIRST_COMPLETED)
        stop.set()
        self._interrupted.set()
        for outcome in await asyncio.gather(serving, running, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    def on_wire(self, time_ns: int, inbound: bool, raw: bytes) -> None:
        wire = Wire(time_ns, inbound, raw, self._link.expected if self._link else None)
        if self._exchange:
            self._exchange.record(wire)
        else:
            (self._logon if len(self._logon) < 2 else self._since_logon).append(wire)

    def on_logon(self, link: Link, time_ns: int) -> None:
        self._link = link
        if self._exchange:
            self._exchange.link = link
        else:
            log.info(f"{self._listening.member} is logged on; next it asks for the series list")

    def on_message(self, link: Link, message: FixMessage, time_ns: int) -> bool:
        kind: str = message.message_type.decode("latin-1")
        if starts_a_run(kind) and not self._exchange and self._may_begin:
            self._begin()
        if not self._exchange or not (starts_a_run(kind) or kind == "Z"):
            return kind == "j"  # to reject a reject could go on for ever
        self._exchange.act_on(message, time_ns)
        return True

    def on_disconnect(self, time_ns: int, logged_out: bool) -> None:
        self._link = None
        self._logon.clear()
        self._since_logon.clear()
        if self._exchange:
            self._exchange.link = None
            self._exchange.mark("disconnect")
            if self._exchange.is_over:  # the next logon, however soon, is another run's
                self._release(self._exchange)

    def on_tick(self, time_ns: int) -> None:
        """Nothing is done here, because the runner has timers of its own."""

    def _begin(self) -> None:
        folder = next_folder(self._out) if self._forever else self._out
        earlier = [*self._logon, *self._since_logon]
        self._exchange = Exchange(folder / SESSION, self._script, self._listening, earlier)
        self._exchange.link = self._link
        self._may_begin = self._forever
        self._begun.set()

    def _release(self, exchange: Exchange) -> None:
        if self._exchange is exchange:
            self._exchange = None
            self._begun.clear()

    async def _runs(self, publish: Publish | None) -> None:
        warm = asyncio.wrap_future(in_daemon_thread(lambda: warm_up(self._script)))
        while True:
            await self._unless_interrupted(asyncio.create_task(self._begun.wait()))
            if not self._exchange and self._link and not self._forever:
                self._begin()  # so that a member that only logged on has its capture too
            if not self._exchange:
                return
            session = await self._run(self._exchange, warm)
            result = await asyncio.to_thread(certificate.grade, session)
            certificate.write(result, session.parent)
            screen.show_certificate(result, session.parent)
            if publish:
                publish(result)
            self.results.append(result.result)
            if not self._forever:
                return

    async def _run(self, exchange: Exchange, warm: asyncio.Future[None]) -> Path:
        runner = Runner(exchange)

        async def play() -> None:
            await asyncio.shield(warm)
            exchange.wake(Grader(exchange.session, exchange.plan))
            await runner.play()

        try:
            finished = await self._unless_interrupted(asyncio.create_task(play()))
            why = "" if finished else "it was interrupted"
        except MemberGone as gone:
            why = str(gone)
        exchange.is_over = True
        await runner.finish(why)
        self._release(exchange)
        exchange.close_log()
        return exchange.session

    async def _unless_interrupted(self, task: asyncio.Task[object]) -> bool:
        interruption = asyncio.create_task(self._interrupted.wait())
        await asyncio.wait([task, interruption], return_when=asyncio.FIRST_COMPLETED)
        interruption.cancel()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        return not task.cancelled()


def next_folder(out: Path) -> Path:
    """Making the folder claims it, even against another process."""
    out.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        with suppress(FileExistsError):
            (folder := out / f"run-{number:04}").mkdir()
            break
    return folder
