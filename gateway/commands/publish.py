"""`publish`, and the `--mqtt` option of other commands."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

from firmquote.configs.errors import UsageError
from .options import COULD_NOT_RUN, PASSED, LogJson, Results

if TYPE_CHECKING:
    from ..outputs.mqtt.publisher import Publisher

DEFAULT_PREFIX = "firmquote"

Mqtt = Annotated[
    str | None,
    Option("--mqtt", metavar="URL", help="Publish to mqtt://HOST[:PORT], or mqtts:// for TLS."),
]
MqttPrefix = Annotated[
    str,
    Option(
        "--mqtt-prefix",
        metavar="PREFIX",
        envvar="FIRMQUOTE_MQTT_PREFIX",
        help="What every topic starts with.",
    ),
]


@contextmanager
def connected(url: str | None, prefix: str) -> Iterator["Publisher | None"]:
    """Gives a publisher at once. On exit it waits a bounded time, and logs what is unsent."""
    if url is None:
        yield None
        return
    from ..outputs.mqtt.broker import broker_at
    from ..outputs.mqtt.publisher import Publisher
    from ..outputs.mqtt.topics import Topics

    with closing(Publisher(broker_at(url), Topics(prefix))) as publisher:
        yield publisher


def publish(
    results: Results,
    mqtt: Mqtt = None,
    mqtt_prefix: MqttPrefix = DEFAULT_PREFIX,
    log_json: LogJson = False,
) -> int:
    """Send stored verdicts and findings to an MQTT broker again.

    Exit status: 0 all was delivered, whatever the verdicts; 2 it was not.

    Examples:
        firmquote publish results --mqtt mqtt://localhost
    """
    from ..outputs.results.files import no_results, read_day, stored_dates

    days = [read_day(results, day) for day in stored_dates(results)]
    if not days:
        raise no_results(results)
    with connected(mqtt, mqtt_prefix) as publisher:
        if publisher is None:
            raise UsageError("publish: --mqtt is needed; write it as --mqtt mqtt://HOST[:PORT]")
        publisher.days(results, days)
    if publisher.undelivered:
        return COULD_NOT_RUN
    for day in days:
        print(f"{day.date}: verdicts delivered: {len(day.verdicts):,}")
    return PASSED
