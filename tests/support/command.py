"""Running the command. Most of a short run is imports, so a server does those once and forks."""

import json
import os
import subprocess
import sys
import threading
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory

INSTALLED = Path(sys.executable).with_name("firmquote")
PRELOADED = ("cli", "drivers.batch.run", "outputs.terminal", "tools.verify")
NEED_A_PROCESS = {"--workers", "--scheduler", "certify", "watch", "demo"}


def installed(*arguments, **options):
    command = [INSTALLED, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


class Forked:
    """Each run is still a process of its own, from the installed entry point to its exit status."""

    def __init__(self):
        self.server, self.busy = None, threading.Lock()

    def __call__(self, *arguments, **options):
        arguments = [*map(str, arguments)]
        is_plain = options.keys() <= {"cwd"} and NEED_A_PROCESS.isdisjoint(arguments)
        if not (is_plain and sys.platform == "linux" and self.busy.acquire(blocking=False)):
            return installed(*arguments, **options)
        try:
            return self.run(arguments, str(Path(options.get("cwd", ".")).resolve()))
        finally:
            self.busy.release()

    def run(self, arguments, cwd):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.server = self.server or subprocess.Popen([sys.executable, "-P", __file__], **pipes)
        with TemporaryDirectory() as folder:
            request = json.dumps([arguments, cwd, dict(os.environ), folder])
            print(request, file=self.server.stdin, flush=True)
            status = int(self.server.stdout.readline())
            said = (Path(folder, name).read_text() for name in "12")
            return subprocess.CompletedProcess(arguments, status, *said)

    def close(self):
        if self.server:
            self.server.communicate()


def serve():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # A process that has threads cannot safely fork.
    (entry,) = entry_points(group="console_scripts", name="firmquote")
    main = entry.load()
    for name in PRELOADED:
        import_module(f"firmquote.gateway.{name}")
    for line in sys.stdin:
        arguments, cwd, environment, folder = json.loads(line)
        if child := os.fork():
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
            continue
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for number in (1, 2):
            os.dup2(os.open(f"{folder}/{number}", os.O_WRONLY | os.O_CREAT), number)
        os.chdir(cwd)
        os.environ.clear()
        os.environ.update(environment)
        sys.argv = [str(INSTALLED), *arguments]
        main()


if __name__ == "__main__":
    serve()
