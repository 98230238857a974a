"""The `firmquote` command: its subcommands, and how it ends."""

import gc
import os
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from firmquote.configs.errors import FirmquoteError, file_error
from .allocator import keep_freed_memory
from .commands.help import Command
from .commands.options import COULD_NOT_RUN, PASSED, LogJson

_COMMANDS = (
    "init replay demo decode inspect explain month review verify publish simulate watch certify"
)
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports those signals
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # imports and the compiler make many, and free few
_THREAD_TURN_SECONDS = 0.0005  # the longest that a stage waits to get back to its kernel

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for name in _COMMANDS.split():  # each is the function of that name in the module of that name
    app.command(cls=Command)(getattr(import_module(f".commands.{name}", __package__), name))


@app.callback(invoke_without_command=True)
def _firmquote(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    log_json: LogJson = False,
) -> None:
    """Replay options quote captures, and judge them by the exchange's quoting rules.

    Start with `firmquote demo`. `firmquote COMMAND --help` has each command's examples.
    """
    if version:
        from importlib import metadata

        print(f"firmquote {metadata.version('firmquote')}")
        raise typer.Exit(PASSED)
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(COULD_NOT_RUN)


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, and its threads spin at start
    os.environ.setdefault("_RJEM_MALLOC_CONF", "muzzy_decay_ms:0")  # Polars hands memory back
    sys.setswitchinterval(_THREAD_TURN_SECONDS)
    _allow_many_files()
    keep_freed_memory()
    status = _status(sys.argv[1:])
    gc.freeze()  # spares the exit a last collection
    sys.exit(status)


def _allow_many_files() -> None:
    """Raises the limit on open files, since every capture of a session is open at once."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most if most > 0 else 10_240, most))


def _status(arguments: list[str]) -> int:
    if "--help" in arguments:
        return int(app(arguments, "firmquote", standalone_mode=True) or PASSED)
    from .logs import log, log_to_standard_error

    log_to_standard_error(as_json="--log-json" in arguments)
    try:
        status = int(app(arguments, "firmquote", standalone_mode=False) or PASSED)
        sys.stdout.flush()
        return status
    except FirmquoteError as error:
        log.error(str(error))
    except typer.TyperException as error:
        log.error(f"{error.format_message().rstrip('.')}; see --help")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except SystemExit:  # typer's answer to a closed pipe is 1, which says that a verdict failed
        return _PIPE_CLOSED
    except OSError as error:
        log.error(str(file_error(error)))
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception:  # a bug must not exit with 1, which says that a verdict failed
        traceback.print_exc()
    return COULD_NOT_RUN
