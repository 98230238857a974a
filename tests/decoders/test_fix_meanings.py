"""Nothing in the FIX dictionaries is passed over in silence, and docs/fix.md has it all."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.writing import SERIES, Log

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flag, Flaw, Kind
from firmquote.codecs.fix.decoder import FixDecoder
from firmquote.codecs.fix.meanings import HARMLESS, Meaning, listed
from firmquote.codecs.fix.profile import compile_profile
from firmquote.configs.load import load_settings

MESSAGES = {
    35: "35={}",
    150: f"35=8|150={{}}|37=O|{SERIES}|54=1|44=1|151=1|31=1|32=1",
    297: f"35=AI|117=Q|297={{}}|{SERIES}",
    298: f"35=Z|117=Q|537=1|298={{}}|295=1|{SERIES}",
    326: "35=f|55=XYZ|326={}",
    340: "35=h|340={}",
    537: f"35=S|537={{}}|{SERIES}|132=1|134=1",
}
MEANINGS = {(tag, value): meaning for tag, value, meaning in listed()}
PAGE = (Path(__file__).parents[2] / "docs" / "fix.md").read_text()


def values_in(dictionary):
    root = ElementTree.parse(dictionary).getroot()
    yield from ((35, message.get("msgtype")) for message in root.iter("message"))
    for field in root.find("fields"):
        if int(field.get("number")) in MESSAGES.keys() - {35}:
            yield from ((int(field.get("number")), value.get("enum")) for value in field)


def documented(tag):
    """The values in the first column of the table under the heading that ends in this tag."""
    table = re.search(rf"\({tag}\)\n\n((?:\|.*\n)+)", PAGE)[1]
    rows = [line.split("|")[1:3] for line in table.splitlines()[2:]]
    return {value: said.strip() for cell, said in rows for value in re.findall(r"`(\w+)`", cell)}


@pytest.mark.parametrize("name", ["FIX42", "FIX44", "FIX50SP2", "FIXT11"])
def test_each_value_is_applied_or_harmless_or_casts_doubt(shared_data, name):
    decoder, seen = FixDecoder(Catalog(), compile_profile(load_settings())), 0
    for tag, value in values_in(shared_data / "quickfix" / f"{name}.xml"):
        (message,) = (
            Log()
            .received(0, MESSAGES[tag].format(value) + "|39=8" * (value in ("8", "I")))
            .messages
        )
        event, seen = decoder.decode(message, final=True)[0], seen + 1
        meaning, said = MEANINGS.get((tag, value)), documented(tag).get(value, "")
        is_unknown = event["kind"] == Kind.DAMAGE and event["condition"] in (
            Flaw.UNKNOWN_TYPE,
            Flaw.UNKNOWN_VALUE,
        )
        assert is_unknown == (meaning is None) == said.startswith("Doubt"), (tag, value)
        if meaning == Meaning.HARMLESS:
            assert event["kind"] == Kind.HEARTBEAT, (tag, value)
        elif meaning and tag != 35:
            assert event["kind"] != Kind.HEARTBEAT or event["flags"] & Flag.ANSWER, (tag, value)
    assert seen > 7


@pytest.mark.parametrize("tag", MESSAGES)
def test_the_page_has_each_value_with_the_reason_why_it_is_harmless(tag):
    said = documented(tag)
    known = {value for value, text in said.items() if not text.startswith("Doubt")}
    assert known == {value for own, value in MEANINGS if own == tag}
    for reason, values in HARMLESS.get(tag, {}).items():
        assert {said[value] for value in values.split()} == {f"Harmless. {reason}"}
