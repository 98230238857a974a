"""The short cuts through large tables give the events, and the errors, of the ordinary way."""

import re
from functools import partial
from random import Random

import numpy as np
import polars as pl
import pytest
from support.writing import CALL, PUT, decoded

from firmquote.codecs.table import iso_times, repeats
from firmquote.configs.errors import InputError
from firmquote.gateway.inputs.sheets import batches, lines, sheet, source
from firmquote.gateway.inputs.sheets.plain import is_plain

HEADER = "time,kind,series,badge,bid,bid_size,ask,ask_size,participant,until"
ZONES = ["14:00:{:02}Z", "10:00:{:02}.5-04:00", "19:30:{:02}.123456789+05:30"]
ODD_CELLS = ["", "NaN", " 1", "x", "1e2", "-1", "2018-06-14T15:00:00Z", '"7"', "1,2", "Z"]
ODD_TIMES = [
    "2018-02-30T10:00:00Z",
    "2018-06-14T10:00:60Z",
    "2018-06-14T10:00:00.Z",
    "2018-06-14T10:00:00",
]


def rows(rng, oddness):
    for second in range(60):
        kind = rng.choice(["quote"] * 6 + ["Quote", "rejected", "disseminated", "purge"])
        time = "2018-06-14" + rng.choice("T ") + rng.choice(ZONES).format(second)
        sides = [rng.choice(choices) for choices in (["0", "1.5"], ["0", "7"], ["2", "1.5"], "79")]
        row = [time, kind, rng.choice([CALL, PUT]), rng.choice("AB"), *sides, rng.choice("XXC"), ""]
        if rng.random() < 0.1:
            row[4:6] = [rng.choice(["", "NaN"])] * 2
        if rng.random() < oddness:
            row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
            row[0] = rng.choice([row[0]] * 9 + ODD_TIMES)
        yield ",".join(row)


def outcome(path):
    try:
        return decoded(path, participant="X", keep=("feed_heartbeat",))
    except InputError:
        return "refused"


@pytest.mark.parametrize("seed", range(24))
def test_both_ways_agree(seed, tmp_path, monkeypatch):
    rng, path = Random(seed), tmp_path / "events"
    text = rng.choice(["\n", "\r\n"]).join([HEADER, *rows(rng, 0.02 * (seed >= 8)), ""])
    path.write_text(text, newline="")
    if seed % 2 and seed < 8:
        pl.read_csv(path, infer_schema_length=None).write_parquet(path)
    slowly = outcome(path)
    assert slowly != "refused" or seed >= 8
    for module, name in (
        (repeats, "LEAST_ROWS"),
        (iso_times, "LEAST_ROWS"),
        (sheet, "LEAST_PLAIN_ROWS"),
        (lines, "LARGE_BYTES"),
    ):
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr(batches, "PARQUET_ROWS", 25)
    monkeypatch.setattr(source, "read_lines", partial(source.read_lines, batch_bytes=900))
    assert outcome(path) == slowly


def test_text_is_plain_only_if_no_cell_needs_trimming_or_unquoting():
    rng, verdicts = Random(0), set()
    for _ in range(3000):
        cells = [["a", *rng.choices(["", "b", "c d", "efghijk"], k=3)] for _ in range(12)]
        text = "".join(",".join(row) + rng.choice(["\n", "\r\n"]) for row in cells)
        at = rng.randrange(len(text) - 1)
        text = text[:at] + rng.choice(' ",\t\r\nx') + text[at + 1 :]
        cell = r"(?:[a-z](?:[a-z ]*[a-z])?)"
        is_regular = re.fullmatch(rf"(?:{cell}(?:,{cell}?)*\r?\n)+", text)
        expected = bool(is_regular) and text.count(",") == 3 * text.count("\n")
        data = np.frombuffer(text.encode(), np.uint8)
        assert is_plain(data, ord(","), 4 * text.count("\n")) == expected, text
        verdicts.add(expected)
    assert verdicts == {True, False}
