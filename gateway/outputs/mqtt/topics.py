"""Topic names. Whatever a member or class is called, it fills exactly one level."""

from datetime import date

from firmquote.configs.errors import UsageError

_EMPTY = "%"  # no other name gives a bare per cent sign
_LONGEST_PREFIX = 256


def escaped(name: str) -> str:
    """Percent-encodes the characters that have a meaning in MQTT, or that brokers refuse."""
    level = "".join(
        _encoded(letter) if letter in "/+#%" or not letter.isprintable() else letter
        for letter in name
    )
    return _encoded("$") + level[1:] if level.startswith("$") else level or _EMPTY


def _encoded(letter: str) -> str:
    return "".join(f"%{byte:02X}" for byte in letter.encode(errors="surrogatepass"))


def matches(pattern: str, topic: str) -> bool:
    """`pattern` is a topic, or a filter whose only wildcard is a last level of `#`."""
    return topic.startswith(pattern[:-1]) if pattern.endswith("#") else topic == pattern


class Topics:
    def __init__(self, prefix: str) -> None:
        plain = prefix.isprintable() and not {"+", "#"} & set(prefix) and prefix[:1] != "$"
        if not (plain and all(prefix.split("/")) and len(prefix) <= _LONGEST_PREFIX):
            raise UsageError(
                f"--mqtt-prefix: {prefix!r} cannot start a topic; write it as firmquote or "
                f"firm/options: no +, #, leading $ or empty level, up to {_LONGEST_PREFIX} letters"
            )
        self.prefix = prefix
        self.status = f"{prefix}/status"

    def of(self, day: date, kind: str, *names: str) -> str:
        return "/".join([self.prefix, str(day), kind, *map(escaped, names)])
