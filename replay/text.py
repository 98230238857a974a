"""Exact numbers as people read them."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from firmquote.codecs.events import DOLLAR, SECOND


def exact(value: int, unit: int) -> Decimal:
    """`value` / `unit` for a unit that is a power of ten, with no trailing zeros."""
    whole, fraction = divmod(abs(int(value)), unit)
    text = f"{whole}.{fraction:0{len(str(unit)) - 1}}".rstrip("0").rstrip(".")
    return Decimal(f"-{text}" if value < 0 else text)


def rounded(value: Fraction, places: int = 2) -> Decimal:
    """A half is rounded up."""
    return Decimal(f"{int(value * 10**places + Fraction(1, 2))}e-{places}")


def shown_percent(share: Fraction, required: Decimal) -> Decimal:
    """Two decimals, or as many more as keep the figure on its true side of the requirement."""
    places = 2
    while (rounded(share, places) >= required) != (share >= Fraction(required)):
        places += 1
    return rounded(share, places)


def seconds(ns: int) -> Decimal:
    return exact(ns, SECOND)


def milliseconds(ns: int) -> str:
    return f"{exact(ns, 10**6):f} ms"


def dollars(price: int) -> str:
    whole, _, fraction = f"{exact(price, DOLLAR):f}".partition(".")
    return f"{whole}.{fraction:0<2}"


def quote_text(top: Sequence[int]) -> str:
    """As the filings print one: bid (size) x offer (size)."""
    return f"{dollars(top[0])} ({top[1]}) x {dollars(top[2])} ({top[3]})"


def some_of(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
