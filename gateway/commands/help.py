"""How `--help` is laid out. A command's docstring ends with its examples, under `Examples:`."""

import re
from inspect import cleandoc
from typing import Any

from typer.core import TyperCommand

_EXAMPLES = re.compile(r"\s+Examples?:")
_PYTHON_TYPE = re.compile(r" <(.+)>$")
_VALUES = {"int": "N", "int range": "N", "float": "NUMBER", "str": "TEXT", "%Y-%m-%d": "YYYY-MM-DD"}


class Command(TyperCommand):
    """Names values as a user would, and shows each example unwrapped, so that it can be pasted."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        text, *examples = _EXAMPLES.split(cleandoc(self.help or ""), 1)
        lines = "".join(examples).replace("\b", "").strip().splitlines()
        self.help, self.examples = text, [line.strip() for line in lines]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        pieces = super().collect_usage_pieces(ctx)
        return [re.sub(r"[{}]", "", piece).replace("......", "...") for piece in pieces]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for kind, title in (("argument", "Arguments"), ("option", "Options")):
            params = (param for param in self.get_params(ctx) if param.param_type_name == kind)
            records = filter(None, (param.get_help_record(ctx) for param in params))
            shown = _value if kind == "option" else lambda _type: ""
            if rows := [(_PYTHON_TYPE.sub(shown, name), text) for name, text in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if self.examples:
            with formatter.section("Examples"):
                formatter.write("".join(f"  {line}\n" for line in self.examples))


def _value(python_type: re.Match[str]) -> str:
    name = python_type[1]
    return f" {_VALUES.get(name, name if '|' in name else name.upper())}"
