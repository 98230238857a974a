"""Reading rulebooks, FIX profiles and session.toml into one frozen Settings."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec
from msgspec import inspect

from .errors import UsageError, suggestion
from .settings import USUAL_ROLES, ClassKind, Duration, Settings

DEFAULT_RULEBOOK = "phlx-1081"
_HERE = Path(__file__).parent
_PHLX_AMENDED = date(2021, 1, 1)  # The texts are unread, so the whole year gets the notice.
_OF_THE_CAPTURES = {"participant", "book", "what_if", "max_findings", "look_ahead", "fix", "lines"}
_OF_THE_CAPTURES |= {"ignore", "stated", "clocks", "sqf", "feed", "tables", "date_order"}
_NOT_RULES = _OF_THE_CAPTURES | {"citation"}
_type_info = cache(inspect.type_info)

Table = dict[str, Any]
Shape = TypeVar("Shape", bound=msgspec.Struct)


def shipped_rulebooks() -> list[str]:
    return sorted(path.stem for path in (_HERE / "rulebooks").glob("*.toml"))


def load_settings(
    rulebook: str | Path | None = None,
    session_file: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """The rulebook, then the session's own file, then `overrides`: the later one wins."""
    session = read_toml(session_file) if session_file else {}
    session.pop("rulebook", None)
    session.pop("profile", None)
    files = settings_files(rulebook, session_file)
    path = files["rulebook"]
    layers: list[tuple[object, Table]] = [(path, {"name": path.stem} | read_toml(path))]
    if profile := files.get("profile"):
        layers.append((profile, {"fix": read_toml(profile)}))
    layers += [(session_file, session), ("the command line", dict(overrides or {}))]

    table = {"fix": read_toml(_HERE / "profiles" / "default.toml")}
    table["roles"] = dict.fromkeys(USUAL_ROLES)
    for origin, layer in layers:
        table = _overlaid(table, layer)
        # Checked layer by layer, so that an error names the file that made it.
        settings = typed(table, Settings, origin, also=("rulebook", "profile"))
        terms = settings.long_dated
        by_kind = isinstance(terms, dict) and len(terms) < len(get_args(ClassKind))
        if "long_dated_months" in layer and terms and not by_kind:
            raise UsageError(
                f"{origin}: long_dated_months has no effect, since long_dated covers every kind "
                "of class; remove one of them"
            )
    return settings


def settings_files(rulebook: str | Path | None, session_file: Path | None) -> dict[str, Path]:
    """The `rulebook` that is in use, and the `profile` if the session names one."""
    session = read_toml(session_file) if session_file else {}
    if rulebook is None and "rulebook" in session:
        files = {"rulebook": _rulebook_path(str(session["rulebook"]), session_file)}
    else:
        files = {"rulebook": _rulebook_path(str(rulebook or DEFAULT_RULEBOOK), None)}
    if session_file and "profile" in session:
        files["profile"] = session_file.parent / str(session["profile"])
    return files


def files_named_in(session_file: Path) -> set[Path]:
    """The real paths of the rulebook and the profile that it names."""
    session = read_toml(session_file)
    names = (session[key] for key in ("rulebook", "profile") if key in session)
    return {(session_file.parent / str(name)).resolve() for name in names}


def departures(settings: Settings) -> list[str]:
    """The rules in which `settings` differ from the shipped rulebook whose name they bear."""
    if settings.name not in shipped_rulebooks():
        return []
    shipped, own = as_plain(load_settings(settings.name)), as_plain(settings)
    return [key for key in own if own[key] != shipped.get(key) and key not in _NOT_RULES]


def amendments(settings: Settings, day: date) -> list[str]:
    """A notice, if Phlx may have amended by that date the duty that a shipped rulebook gives."""
    name = settings.name
    if day < _PHLX_AMENDED or not name.startswith("phlx") or name not in shipped_rulebooks():
        return []
    return [
        f"Phlx amended its quoting duty in 2021 and 2024, and rulebook {name} has none of those "
        f"amendments. Check it against the rule in force on {day}, or write your own rulebook."
    ]


def as_plain(settings: Settings) -> Table:
    """The settings as a TOML file would give them."""
    plain: Table = msgspec.to_builtins(settings, enc_hook=str, builtin_types=[Decimal])
    return plain


def typed(table: Table, shape: type[Shape], origin: object, also: tuple[str, ...] = ()) -> Shape:
    """`table` as a `shape`. `also` lists further keys that a misspelt one may have meant."""
    _check_keys(table, _type_info(shape), origin, "", also)
    try:
        return msgspec.convert(table, shape, dec_hook=lambda _, text: Duration.parse(text))
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        place = f" {place.rstrip('`')}:" if place else ""
        cure = "; a shipped file shows every key" if "missing required" in cause else ""
        raise UsageError(f"{origin}:{place} {cause[0].lower()}{cause[1:]}{cure}") from None


def read_toml(path: Path) -> Table:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text), parse_float=Decimal)
    except UnicodeDecodeError as error:
        raise UsageError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None


def _rulebook_path(name: str, named_in: Path | None) -> Path:
    if name in shipped_rulebooks():
        return _HERE / "rulebooks" / f"{name}.toml"
    path = named_in.parent / name if named_in else Path(name)
    if path.is_file():
        return path
    cure = suggestion(name, shipped_rulebooks())
    raise UsageError(f"{named_in or '--rulebook'}: no rulebook or file is named {name!r}; {cure}")


def _overlaid(table: Table, layer: Table) -> Table:
    merged = table | layer
    for key in table.keys() & layer.keys():
        if isinstance(table[key], dict) and isinstance(layer[key], dict):
            merged[key] = _overlaid(table[key], layer[key])
    return merged


def _check_keys(
    value: Any, shape: inspect.Type, origin: object, place: str, also: tuple[str, ...] = ()
) -> None:
    if isinstance(shape, inspect.UnionType) and value is not None:
        for choice in shape.types:
            _check_keys(value, choice, origin, place)
    elif isinstance(shape, inspect.VarTupleType) and isinstance(value, list):
        for item in value:
            _check_keys(item, shape.item_type, origin, place)
    elif isinstance(shape, inspect.LiteralType) and value not in shape.values:
        cure = suggestion(str(value), map(str, shape.values))
        raise UsageError(f"{origin}: {place.rstrip('.')} cannot be {value!r}; {cure}")
    elif isinstance(shape, inspect.DictType) and isinstance(value, dict):
        for key, item in value.items():
            _check_keys(key, shape.key_type, origin, f"a key of {place}")
            # A role of the user's own must name its formula, so a misspelt role is not one.
            if (
                place == "roles."
                and key not in USUAL_ROLES
                and not (isinstance(item, dict) and "formula" in item)
            ):
                cure = f"{suggestion(key, USUAL_ROLES)} A new role needs a formula."
                raise UsageError(f"{origin}: unknown setting {place + key!r}; {cure}")
            _check_keys(item, shape.value_type, origin, f"{place}{key}.")
    elif isinstance(shape, inspect.StructType) and isinstance(value, dict):
        fields = {field.encode_name: field.type for field in shape.fields}
        for key, item in value.items():
            if key not in fields:
                cure = suggestion(key, [*fields, *also])
                raise UsageError(f"{origin}: unknown setting {place + key!r}; {cure}")
            _check_keys(item, fields[key], origin, f"{place}{key}.")
