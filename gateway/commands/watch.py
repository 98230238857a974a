"""The `watch` command."""

import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import (
    Lenient,
    LogJson,
    Out,
    Rulebook,
    announce_compiling,
    exit_status,
    lenient_setting,
)
from .publish import DEFAULT_PREFIX, Mqtt, MqttPrefix, connected


def watch(
    path: Annotated[Path, Argument(metavar="PATH", help="A session folder, or one log.")],
    out: Out,
    rulebook: Rulebook = None,
    mqtt: Mqtt = None,
    mqtt_prefix: MqttPrefix = DEFAULT_PREFIX,
    forever: Annotated[bool, Option("--forever", help="Go on to the next day.")] = False,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Follow captures as they grow, warn while there is time, and write the day's verdicts.

    Examples:
        firmquote watch session --out results
        firmquote watch session --out results --mqtt mqtt://localhost --forever
    """
    from ..drivers.watch.loop import Watch
    from ..drivers.watch.screen import Screen
    from ..drivers.watch.tracker import Watched
    from ..logs import log

    announce_compiling()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it ends as on Ctrl-C
    watched = Watched(path=path, out=out, rulebook=rulebook, overrides=lenient_setting(lenient))
    with connected(mqtt, mqtt_prefix) as publisher, ExitStack() as stack:
        watching = Watch(watched, Screen(out, publisher, stack))
        log.info("watching", path=str(path))
        return exit_status(watching.run(forever=forever))
