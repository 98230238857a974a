"""Certification scripts: which series are listed, and what the member must show."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from .errors import UsageError, suggestion
from .load import read_toml, typed
from .settings import Duration

DEFAULT_SCRIPT = "market_maker"
_SHIPPED = Path(__file__).parent / "scripts"
_LONGEST_NS = 2 * 3600 * 10**9  # a run must end before the earliest scheduled close
_MOST_SERIES = 500

Check = Literal[
    "logon",
    "gap_recovery",
    "resend",
    "mass_quote",
    "valid_width",
    "partial_fill",
    "exhaustion",
    "halt",
    "cancel_series",
    "cancel_class",
    "cancel_all",
    "reconnect",
    "hold",
]
NEEDS_OPEN: tuple[Check, ...] = ("partial_fill", "exhaustion", "halt", "hold")
_LASTING: tuple[Check, ...] = ("halt", "hold")


class Step(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    check: Check
    within: Duration = Duration.parse("5s")
    lasts: Duration | None = None

    def __post_init__(self) -> None:
        if (self.lasts is None) == (self.check in _LASTING):
            raise ValueError("a halt or hold step needs `lasts`, and no other step takes it")
        if not self.within.ns or (self.lasts and not self.lasts.ns):
            raise ValueError("a time of 0 cannot be met; give a longer one")

    @property
    def lasts_ns(self) -> int:
        return self.lasts.ns if self.lasts else 0


class Script(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(min_length=1)]
    role: Literal["specialist", "directed", "market_maker"]
    classes: Annotated[tuple[str, ...], Meta(min_length=1)]
    strikes: Annotated[tuple[Decimal, ...], Meta(min_length=1)]
    absence: Duration = Duration.parse("15s")
    steps: Annotated[tuple[Step, ...], Meta(min_length=1)]

    def __post_init__(self) -> None:
        self._check_listing()
        checks = [step.check for step in self.steps]
        for once in ("valid_width", "hold"):
            if checks.count(once) > 1:
                raise ValueError(f"there is more than one {once} step; keep one")
        if "valid_width" in checks and set(checks[: checks.index("valid_width")]) & {*NEEDS_OPEN}:
            raise ValueError(
                f"valid_width is before the open; put it above {', '.join(NEEDS_OPEN)}"
            )
        if sum(2 * step.within.ns + step.lasts_ns for step in self.steps) > _LONGEST_NS:
            raise ValueError("the steps could take over two hours; shorten them")

    def _check_listing(self) -> None:
        for root in self.classes:
            if not re.fullmatch("[A-Z]{1,6}", root):
                raise ValueError(f"classes: {root!r} is no class; use one to six capital letters")
        for strike in self.strikes:
            if not strike.is_finite() or not 0 < strike < 100_000 or strike != round(strike, 3):
                raise ValueError(f"strikes: {strike} is no strike; use 0.001 to 99999.999")
        if any(len(set(items)) < len(items) for items in (self.classes, self.strikes)):
            raise ValueError("a class or a strike is repeated; give each once")
        if 2 * len(self.classes) * len(self.strikes) > _MOST_SERIES:
            raise ValueError(f"that is over {_MOST_SERIES} series; list fewer classes or strikes")


def shipped_scripts() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_script(name: str) -> Script:
    path = _SHIPPED / f"{name}.toml" if name in shipped_scripts() else Path(name)
    if not path.is_file():
        cure = suggestion(name, shipped_scripts())
        raise UsageError(f"--script: no script or file is named {name!r}; {cure}")
    return typed({"name": path.stem} | read_toml(path), Script, path)
