"""The rules and filings that a page cites."""

from collections.abc import Iterator
from contextlib import suppress

from firmquote.configs.errors import UsageError
from firmquote.configs.load import departures
from ..results.manifest import Manifest
from ..results.origin import stored_settings

_OLDER_DUTY = "Phlx Rule 1014(b)(ii)(D), as given in SR-Phlx-2018-22, which replaced it"
_PHLX = {
    "Dissemination": "Phlx Rule 1082(a)(ii)(C), filing SR-Phlx-2017-48",
    "Opening": "Phlx Rule 1017, filing SR-Phlx-2018-77",
}
_SHIPPED = {
    "phlx-1081": {"Quoting duty": "Phlx Rule 1081, filing SR-Phlx-2018-22 (Release 34-83209)"}
    | _PHLX,
    "phlx-1014": {"Quoting duty": _OLDER_DUTY} | _PHLX,
    "phlx-xl": {"Quoting duty": _OLDER_DUTY}
    | _PHLX
    | {"Dissemination": "Phlx Rule 1082(a)(ii)(C) with the older (C)(4), filing SR-Phlx-2017-48"},
    "nom": {
        "Quoting duty": "The Nasdaq Options Market, Chapter VII Section 6(d), "
        "filing SR-NASDAQ-2018-052"
    },
}


def filings(rulebook: str) -> list[tuple[str, str]]:
    """Returns each subject with its rule. No filing is claimed for a user's own rulebook."""
    own = {"Rulebook": f"{rulebook} is the user's own; firmquote has checked it against no filing"}
    return list(_SHIPPED.get(rulebook, own).items())


def citations(manifest: Manifest) -> Iterator[tuple[str, str]]:
    name = manifest.settings.get("name", "")
    yield from filings(name)
    with suppress(UsageError):  # A later release may have stored settings that this one lacks.
        if changed := departures(stored_settings(manifest)):
            yield "Changed by the user", f"{name} is not as shipped in {', '.join(changed)}"
    if cited := manifest.settings.get("citation"):
        yield "Cited by the user", cited.rstrip(".")
