"""What each message of SQF and of the Top feeds means for a day. Times are seconds from 10:00."""

import struct
from itertools import count

import polars as pl
import pytest
from support.nasdaq import (
    ACK,
    FIN,
    LINE_A,
    LINE_B,
    PASSWORD,
    RST,
    Listing,
    Mold,
    Quote,
    Soup,
    Sqf,
    Top21,
    Topo,
    framed,
    notice,
    pcap,
    since_midnight,
    sqf_listing,
    text,
)
from support.writing import block, control, decoded, ns, short_quote, udp_frame, write_table

from firmquote.gateway import InputError, replay

HOUR, OPEN, CLOSE = 3600, -1800, 6 * 3600
START, EARLY, END = OPEN - 600, OPEN - 60, CLOSE + 1200
DAY, MORNING = CLOSE - OPEN, HOUR - OPEN  # The morning runs to 11:00.
CALL, PUT, OTHER = Listing(1), Listing(2, right="P"), Listing(3, root="ABC")
BID, BETTER, BEST, CANCEL = Quote(1), Quote(1, 105), Quote(1, 110), Quote(1, 0, 0, 0, 0)
DELAY = 0.002  # of the feed
both_feeds = pytest.mark.parametrize("version", [Top21, Topo])


@pytest.fixture
def session(tmp_path):
    """Writes a new folder. A keyword is a capture, the text of a CSV file, or an event table."""
    numbers = count()

    def write(sqf=None, top=None, toml="", classes_of="XYZ", role="MM", **files):
        folder = tmp_path / str(next(numbers))
        folder.mkdir()
        rows = [f"MM,{name},{role}" for name in classes_of.split()]
        files["assignments"] = "\n".join(["member,underlying,role", *rows]) if rows else None
        files |= {"sqf": sqf, "top": top, "badges": "badge,member\nB1,MM\nB2,MM"}
        for name, content in files.items():
            if isinstance(content, str):
                (folder / f"{name}.csv").write_text(content + "\n")
            elif isinstance(content, bytes):
                (folder / f"{name}.pcap").write_bytes(content)
            elif isinstance(content, list):
                write_table(folder / f"{name}.jsonl", content)
            elif content:
                (folder / f"{name}.pcap").write_bytes(pcap(content.frames()))
        (folder / "session.toml").write_text(toml)
        return folder

    return write


@pytest.fixture
def day(session):
    def run(*captures, **files):
        (result,) = replay(session(*captures, **files))
        return result

    return run


def firm(*listings, **options):
    return Sqf(**options).start(START, *(listings or [CALL]))


def quoting(*listings):
    """A firm that quotes every series before the open."""
    return firm(*listings).quote(EARLY, *(Quote(each.id) for each in listings or [CALL]))


def requoted(sqf, seconds, times=20):
    """Enough blocks for a reader to find the framing."""
    for step in range(times):
        sqf.quote(seconds + step / 100, BID)
    return sqf


def opened(version, seconds=OPEN, listing=CALL, **options):
    return version(**options).start(START, listing).open(seconds, listing.id)


def closed(top, seconds=CLOSE):
    return top.close(seconds, CALL.id).end(END)


def exact(day):
    """The quoted and eligible seconds of a day with no doubt."""
    (row,) = day.verdicts
    assert (row.percent_low, row.percent_high, row.missing) == (None, None, None)
    return float(row.quoted_seconds), float(row.eligible_seconds)


def bounds(day):
    (row,) = day.verdicts
    return tuple(
        float(row.percent if b is None else b) for b in (row.percent_low, row.percent_high)
    )


def covers(day, quoted, eligible=DAY):
    low, high = bounds(day)
    return low - 0.01 <= 100 * quoted / eligible <= high + 0.01


def verdict(day):
    (row,) = day.verdicts
    return row.verdict


def said(day):
    return " ".join([*day.notices, *day.assumptions, *day.verdicts[0].assumed])


class TestRecognition:
    @pytest.mark.parametrize("port", [18_100, 80, 9_878])
    def test_a_whole_capture_on_any_port_has_no_doubt(self, day, port):
        result = day(firm(server_port=port).quote(EARLY, BID).logout(END))
        assert (exact(result), verdict(result), result.findings) == ((DAY, DAY), "pass", {})
        assert "real capture" in said(result)

    def test_packets_need_not_end_with_their_segments(self, day):
        sqf, model = firm(), Sqf().block(0, BID)
        for byte in model.packets[0][1][54:]:
            sqf.segment(0, False, bytes([byte]))
        sqf.segment(0.001, True, model.reply(0, " ").packets[1][1][54:] + framed(b"H"))
        assert exact(day(sqf.logout(END))) == (CLOSE, DAY)

    @pytest.mark.parametrize("cut", [b"", b"\0\0\0\x0aN"])
    def test_a_start_in_mid_stream_is_in_doubt_only_until_the_next_quote(self, day, cut):
        sqf = quoting()
        sqf.packets.clear()
        result = day(requoted(sqf.segment(0, False, cut), 0).logout(END), closed(opened(Top21)))
        assert covers(result, DAY) and covers(result, CLOSE)
        assert (verdict(result), bounds(result)[0] > 92) == ("pass", True)

    @pytest.mark.parametrize("rest", [b"", b"\0\0\0\0N"])
    def test_a_tcp_hole_is_a_loss_until_the_framing_is_found(self, day, rest):
        sqf = quoting().quote(HOUR - 10, BID).quote(HOUR, CANCEL).lose(2)
        requoted(sqf.segment(HOUR, False, rest), 2 * HOUR)
        result = day(sqf.logout(END), closed(opened(Top21)))
        assert covers(result, DAY - HOUR) and covers(result, DAY)
        assert (verdict(result), bounds(result)[0] > 84) == ("pass", True)

    def test_a_message_of_the_wrong_length_is_damage(self, day):
        sqf = quoting().quote(HOUR, CANCEL, tail=b"\0").quote(2 * HOUR, BID)
        result = day(sqf.logout(END))
        assert result.findings["damaged"] >= 1
        assert covers(result, DAY - HOUR) and covers(result, DAY)

    @pytest.mark.parametrize("version", [6, 8])
    def test_another_version_is_refused_by_name(self, day, version):
        sqf = Sqf().start(START, CALL, version=version).quote(EARLY, BID)
        with pytest.raises(InputError, match=rf"SQF\D*{version}"):
            day(sqf.logout(END))

    def test_the_older_quote_block_is_refused_by_name(self, day):
        sqf = Sqf().login(START)
        for step in range(20):
            entry = struct.pack(">H5Ic", 1, 1, 10_000, 10, 20_000, 10, b"N")
            sqf.request(step, "QQ", entry)
        with pytest.raises(InputError, match="QQ"):
            day(sqf.logout(END), closed(opened(Topo)))

    def test_other_products_on_the_same_transports_are_harmless(self, day):
        itch, ouch = Mold([("233.252.0.9", 26_400)]), Soup(port=41_000, server_port=15_000)
        ouch.login(START)
        for step in range(1, 60):
            clock = since_midnight(step).to_bytes(6, "big")
            order = struct.pack(">QcI8sI", step, b"B", 100, b"XYZ     ", 500_000)
            itch.send(step, b"A" + struct.pack(">HH", 1, 0) + clock + order)  # as long as Top's A
            ouch.sent(step, b"O" + text(f"T{step}", 14) + order[8:] + bytes(17))
            ouch.sequenced(step, b"A" + struct.pack(">Q", since_midnight(step)) + bytes(57))
        result = day(quoting().logout(END), itch=itch, ouch=ouch.logout(END))
        assert (exact(result), result.findings) == ((DAY, DAY), {})
        assert result.dissemination.verdict == "not_checked"

    def test_the_password_reaches_no_output(self, session, firmquote, tmp_path):
        broken = Sqf("B2", user="USER2", port=41_000).login(START)
        broken.segment(0, False, framed(text(f"LUSER2 {PASSWORD}"))).logout(END)
        folder, out = session(quoting().logout(END), second=broken), tmp_path / "out"
        runs = [
            firmquote("replay", folder, "--out", out),
            *(firmquote("inspect", path) for path in folder.glob("*.pcap")),
        ]
        assert [run.returncode != 2 and bool(run.stdout) for run in runs] == [True] * 3
        outputs = [(run.stdout + run.stderr).encode() for run in runs]
        outputs += [path.read_bytes() for path in out.rglob("*") if path.is_file()]
        outputs.append(repr(decoded(folder, keep=("logon", "logout"))).encode())
        secrets = PASSWORD.encode(), PASSWORD.encode().hex().encode()
        assert not [output for output in outputs if any(each in output for each in secrets)]


class TestTime:
    @pytest.mark.parametrize(
        ("sent_ns", "toml", "begins", "noticed"),
        [
            (ns(-2), "", -2, False),
            (0, "", 0, True),
            (ns(-600), "", 0, True),
            (ns(600), "", 0, True),
            (ns(-2), '[sqf]\nclock = "capture"', 0, False),
        ],
    )
    def test_a_quote_counts_from_its_sent_time(self, day, sent_ns, toml, begins, noticed):
        result = day(firm().quote(0, BID, sent_ns=sent_ns).logout(END), toml=toml)
        assert exact(result) == (CLOSE - begins, DAY)
        plain = day(firm().quote(0, BID).logout(END))
        assert bool(set(result.notices) - set(plain.notices)) == noticed

    def test_the_exchange_has_its_own_time(self, day):
        assert exact(day(quoting().purged(HOUR, arrives=HOUR + 2).logout(END))) == (MORNING, DAY)

    def test_what_a_reconnect_repeats_applies_once(self, session):
        sqf = quoting().fill(0, CALL.id, 6).logout(HOUR)
        folder = session(sqf.login(HOUR + 60).quote(2 * HOUR, BID).logout(END))
        (result,) = replay(folder)
        assert (exact(result), result.findings) == ((DAY - HOUR, DAY), {})
        assert [row["size"] for row in decoded(folder) if row["kind"] == "fill"] == [6]

    def test_a_halt_that_is_replayed_keeps_its_own_time(self, day):
        sqf = quoting().logout(HOUR)
        sqf.action(2 * HOUR, CALL.id, "H").action(3 * HOUR, CALL.id, "T").lose(2)
        result = day(sqf.login(4 * HOUR, wanted=3).quote(4 * HOUR + 1, BID).logout(END))
        assert "clock" not in result.findings
        assert exact(result) == (MORNING + 2 * HOUR - 1, DAY - HOUR)

    def test_each_day_has_its_own_replay(self, session):
        sqf, later = quoting().logout(END), 24 * HOUR
        sqf.history = [notice("AS", START, b"O\x09\0"), sqf_listing(START, CALL)]
        sqf.login(START + later + 60).quote(later, BID).logout(END + later)
        days = replay(session(sqf))
        assert [(exact(each), each.findings) for each in days] == [
            ((DAY, DAY), {}),
            ((CLOSE, DAY), {}),
        ]

    def test_a_reconnect_that_skips_messages_has_lost_them(self, day):
        sqf = quoting().logout(HOUR)
        sqf.action(2 * HOUR, CALL.id, "H").action(3 * HOUR, CALL.id, "T").lose(2)
        result = day(sqf.login(4 * HOUR, wanted=5).quote(4 * HOUR + 1, BID).logout(END))
        assert covers(result, MORNING + 2 * HOUR - 1, DAY - HOUR)
        assert verdict(result) == "inconclusive"  # It is 63.6% with the halt, and 53.8% without.


class TestDirectory:
    def unlisted(self):
        return Sqf().start(START).quote(EARLY, BID).logout(END)

    def test_ids_may_come_from_the_series_list(self, day):
        result = day(self.unlisted(), series=f"series,id\n{CALL.symbol},1\n{PUT.symbol},2")
        assert exact(result) == (DAY, 2 * DAY)

    @both_feeds
    @pytest.mark.parametrize("name", ["a", "z"])
    def test_ids_may_come_from_a_feed_in_any_file(self, day, version, name):
        assert exact(day(self.unlisted(), **{name: closed(opened(version))})) == (DAY, DAY)

    def test_the_directory_may_follow_the_quotes(self, day):
        sqf = Sqf().start(START).quote(START + 1, BID).listed(EARLY, CALL)
        assert exact(day(sqf.logout(END))) == (DAY, DAY)

    @pytest.mark.parametrize("name", ["a", "z"])
    def test_the_directory_may_be_captured_after_the_close(self, day, name):
        evening = Sqf("B2", user="USER2", port=41_000)
        evening.history = [notice("AS", START, b"O\x09\0"), sqf_listing(START, CALL)]
        evening.login(END + 60).logout(END + 61)
        assert exact(day(self.unlisted(), **{name: evening})) == (DAY, DAY)

    def test_ids_hold_for_one_date(self, session):
        sqf, later = firm(CALL, OTHER).quote(EARLY, BID).logout(END), 24 * HOUR
        sqf.history.clear()
        sqf.start(START + later, CALL._replace(id=3), OTHER._replace(id=1))
        sqf.quote(later, Quote(3)).logout(END + later)
        assert [exact(each) for each in replay(session(sqf))] == [(DAY, DAY), (CLOSE, DAY)]

    def test_an_id_that_nothing_names_is_damage(self, day):
        result = day(quoting().quote(HOUR, Quote(99)).logout(END))
        assert result.findings["damaged"] == 1
        assert covers(result, DAY)

    def test_with_no_directory_the_session_is_refused(self, day):
        with pytest.raises(InputError, match=r"directory.*series\.csv|series\.csv.*directory"):
            day(self.unlisted())

    def test_directories_that_disagree_are_refused_until_one_is_ignored(self, day):
        sqf, top = quoting().logout(END), closed(opened(Top21, listing=OTHER._replace(id=1)))
        with pytest.raises(InputError, match=r"(?i)director"):
            day(sqf, top)
        assert exact(day(sqf, top, toml='ignore = ["top.pcap"]')) == (DAY, DAY)

    def test_a_topo_entry_may_lack_its_tick(self, day):
        top = Topo()
        top.directory_bytes = 39
        result = day(self.unlisted(), closed(top.start(START, CALL).open(OPEN, CALL.id)))
        assert (exact(result), "damaged" in result.findings) == ((DAY, DAY), False)

    @pytest.mark.parametrize(("seconds", "eligible"), [(OPEN - 1, 2 * DAY), (HOUR, DAY)])
    def test_a_listing_after_the_open_is_exempt(self, day, seconds, eligible):
        assert exact(day(quoting().listed(seconds, PUT).logout(END))) == (DAY, eligible)

    def test_a_listing_on_a_stream_that_starts_late_is_no_intraday_add(self, day):
        late = Sqf("B2", user="USER2", port=41_000).login(0, wanted=50)
        result = day(quoting().logout(END), late=late.listed(HOUR, PUT).logout(END))
        assert covers(result, DAY, 2 * DAY)
        assert verdict(result) != "pass"

    def test_a_series_that_is_not_tradable_closes(self, day):
        sqf = quoting().listed(HOUR, CALL._replace(tradable="N"))
        assert exact(day(sqf.logout(END))) == (MORNING, MORNING)

    def test_a_series_that_is_tradable_again_has_lost_its_quotes(self, day):
        sqf = quoting().listed(HOUR, CALL._replace(tradable="N")).listed(2 * HOUR, CALL)
        top = closed(opened(Top21).close(HOUR, CALL.id).open(2 * HOUR + 1, CALL.id))
        assert exact(day(sqf.logout(END), top)) == (MORNING, DAY - HOUR - 1)

    @pytest.mark.parametrize(
        ("closing", "classes", "closes"),
        [
            ("N", None, CLOSE),
            ("L", None, CLOSE + 900),
            ("W", None, 2 * HOUR),
            ("L", "underlying,closes\nXYZ,16:00", CLOSE),
            ("L", "underlying,min_size\nXYZ,1", CLOSE + 900),
        ],
    )
    def test_the_closing_type_gives_the_close(self, day, closing, classes, closes):
        result = day(quoting(CALL._replace(closing=closing)).logout(END), classes=classes)
        assert exact(result) == (closes - OPEN, closes - OPEN)

    def test_extended_hours_close_as_captured(self, day):
        extended = CALL._replace(closing="E")
        top = closed(opened(Top21, listing=extended), CLOSE + 600)
        assert exact(day(quoting(extended).logout(END), top)) == (DAY + 600, DAY + 600)

    @pytest.mark.parametrize(
        ("mpv", "bid", "width", "classes", "legal"),
        [
            ("E", 1000, 507, None, True),
            ("P", 200, 507, None, True),
            ("P", 1000, 507, None, False),
            ("P", 1000, 505, None, True),
            ("S", 1000, 505, None, False),
            ("E", 1000, 507, "underlying,tick\nXYZ,nickel", False),
        ],
    )
    def test_the_tick_rounds_the_relief_in_the_money(self, day, mpv, bid, width, classes, legal):
        sqf = firm(CALL._replace(mpv=mpv)).quote(0, Quote(1, bid, 10, bid + width, 10))
        stock = [(-60, "underlying", {"underlying": "XYZ", "bid": "60.00", "ask": "65.07"})]
        result = day(sqf.logout(END), stock=stock, classes=classes)
        assert exact(result) == (CLOSE * legal, DAY)

    @pytest.mark.parametrize(
        ("expiry", "expected"),
        [((18, 6, 29), (50, 100)), ((18, 9, 28), (50, 100)), ((18, 6, 28), (50, 50))],
    )
    def test_a_series_of_a_quarters_end_may_be_quarterly(self, day, expiry, expected):
        result = day(firm(CALL, PUT._replace(expiry=expiry)).quote(EARLY, BID).logout(END))
        assert bounds(result) == expected
        assert verdict(result) == ("fail" if expected == (50, 50) else "inconclusive")

    @pytest.mark.parametrize(("quarterly", "eligible"), [("yes", DAY), ("no", 2 * DAY)])
    def test_the_series_list_says_what_is_quarterly(self, day, quarterly, eligible):
        june = PUT._replace(expiry=(18, 6, 29))
        series = f"series,quarterly\n{CALL.symbol},no\n{june.symbol},{quarterly}"
        result = day(firm(CALL, june).quote(EARLY, BID).logout(END), series=series)
        assert exact(result) == (DAY, eligible)


class TestQuotes:
    @pytest.mark.parametrize(
        ("kind", "reply"), [("QA", "QS"), ("Qa", "Qs"), ("QM", "QS"), ("Qm", "Qs")]
    )
    def test_a_reply_pairs_with_its_quotes_by_position(self, day, kind, reply):
        sqf = firm(CALL, PUT).block(0, Quote(2), BID, kind=kind).reply(0, "F ", kind=reply)
        result = day(sqf.quote(HOUR, Quote(2)).logout(END))
        assert exact(result) == (2 * CLOSE - HOUR, 2 * DAY)

    @pytest.mark.parametrize(
        ("quote", "findings"), [(CANCEL, {}), (Quote(1, ask=0, ask_size=0), {"one_sided": 1})]
    )
    def test_a_size_of_zero_removes_a_side(self, day, quote, findings):
        result = day(quoting().quote(HOUR, quote).logout(END))
        assert (exact(result), result.findings) == ((MORNING, DAY), findings)

    def test_a_reply_answers_the_earliest_block_with_its_id(self, day):
        sqf = firm().block(0, BID, message_id=7).block(1, BID, message_id=7)
        assert exact(day(sqf.reply(2, "F").reply(2, " ").logout(END))) == (CLOSE - 1, DAY)

    def test_replies_may_come_in_another_order(self, day):
        sqf = firm().block(0, BID, message_id=7).block(1, BID, message_id=8)
        sqf.reply(2, " ", sequence=20).reply(2, "F", sequence=10, message_id=7)
        assert exact(day(sqf.logout(END))) == (CLOSE - 1, DAY)

    def test_a_rejected_block_leaves_the_earlier_quotes(self, day):
        sqf = quoting(CALL, PUT).block(HOUR, CANCEL, CANCEL._replace(id=2))
        assert exact(day(sqf.reply(HOUR, "", block="Z").logout(END))) == (2 * DAY, 2 * DAY)

    @pytest.mark.parametrize("statuses", [" ", "", "   ", "SS", "TT"])
    def test_an_undetermined_reply_puts_its_quotes_in_doubt(self, day, statuses):
        sqf = firm(CALL, PUT).block(0, BID, Quote(2)).reply(0, statuses)
        result = day(sqf.quote(HOUR, BID, Quote(2)).logout(END))
        assert bounds(result) == (76.92, 92.31)

    def test_a_missing_reply_is_a_loss_for_the_whole_badge(self, day):
        sqf = quoting(CALL, PUT).quote(HOUR - 10, BID).block(HOUR, BID)
        result = day(sqf.quote(2 * HOUR, BID, Quote(2)).logout(END))
        # A purge notice may have been dropped with the reply.
        assert covers(result, DAY - HOUR) and covers(result, DAY)
        assert (verdict(result), bounds(result)[0] > 84) == ("pass", True)

    def test_a_missing_reply_leaves_another_badge_certain(self, day):
        other = firm(CALL, badge="B2", user="USER2", port=41_000).quote(EARLY, BID)
        result = day(quoting().block(HOUR, BID).logout(END), other=other.logout(END))
        assert bounds(result) == (100, 100)

    def test_a_late_reply_that_accepts_is_no_loss(self, day):
        assert exact(day(quoting().block(HOUR, BID).reply(HOUR + 30, " ").logout(END))) == (
            DAY,
            DAY,
        )

    def test_a_late_reply_that_rejects_is_allowed_for(self, day):
        sqf = quoting().quote(OPEN - 1, CANCEL).block(0, BID).reply(30, "F").quote(HOUR, BID)
        assert covers(day(sqf.logout(END)), CLOSE - HOUR)

    def test_complex_quotes_sweeps_and_risk_settings_are_harmless(self, day):
        sqf, root = quoting(), text("XYZ", 13)
        complex_cancel = struct.pack(">QH8xI16xcc4x", ns(0), 1, CALL.id, b"N", b"N")
        sqf.request(0, "QD", complex_cancel).reply(0, " ")
        sweep = struct.pack(">IcIIcI", CALL.id, b"M", 0, 10_000, b"B", 10)
        sqf.request(1, "SB", sweep).answer(1, "SR", b"F")
        sqf.request(2, "AE", b"S" + root + bytes(48)).answer(2, "Ae", b" ")
        sqf.request(3, "RU", root + b"O").answer(3, "RR", b" " + bytes(8))
        trade = struct.pack(">QI4xqcIBII", 1, CALL.id, 1_000_000, b"B", 10, 1, 1, 1)
        sqf.sequenced(4, notice("NV", 4, sqf.badge + trade))
        sqf.sequenced(5, notice("AI", 5, struct.pack(">Ic", CALL.id, b"H")))
        result = day(sqf.logout(END))
        assert (exact(result), result.findings) == ((DAY, DAY), {})

    @pytest.mark.parametrize(("letters", "low"), [("UHZEQM", 100), ("UHEQM", 0), ("UHZEqM", 0)])
    def test_a_firm_that_hears_of_no_purges_or_fills_cannot_pass(self, day, letters, low):
        result = day(firm().subscribe(START, letters).quote(EARLY, BID).logout(END))
        assert (bounds(result), verdict(result)) == ((low, 100), "pass" if low else "inconclusive")


class TestPurges:
    @pytest.mark.parametrize(
        ("options", "purged"),
        [
            ({}, 2),
            ({"instruments": "S"}, 2),
            ({"underlying": "*"}, 3),
            ({"status": "B"}, 0),
            ({"instruments": "C"}, 0),
        ],
    )
    def test_the_firm_purges_a_class_or_everything(self, day, options, purged):
        sqf = quoting(CALL, PUT, OTHER).purge(HOUR, **options)
        result = day(sqf.logout(END), classes_of="XYZ ABC")
        assert exact(result) == (3 * DAY - purged * (CLOSE - HOUR), 3 * DAY)

    @pytest.mark.parametrize("reason", "SKMPUus")
    def test_the_exchange_purges_a_class(self, day, reason):
        result = day(quoting().purged(HOUR, reason).logout(END))
        assert exact(result) == (DAY if reason.islower() else MORNING, DAY)

    def test_the_ledger_says_whose_a_purge_was(self, session, tmp_path):
        sqf = quoting().purge(HOUR).quote(HOUR + 10, BID).purged(2 * HOUR, "U", 999)
        sqf.quote(2 * HOUR + 20, BID).purged(3 * HOUR, "K").quote(3 * HOUR + 400, BID)
        replay(session(sqf.logout(END)), out=tmp_path / "out")
        row = pl.read_parquet(next(tmp_path.glob("out/*/ledger.parquet"))).row(0, named=True)
        names = "purged_ns", "cancelled_ns", "exchange_purged_ns"
        assert [row[name] / 10**9 for name in names] == [430, 30, 400]

    def test_the_exchange_purges_a_series(self, day):
        result = day(quoting(CALL, PUT).series_purged(HOUR, PUT.id).logout(END))
        assert exact(result) == (DAY + MORNING, 2 * DAY)

    def test_a_notice_of_the_firms_own_purge_only_confirms_it(self, day):
        sqf = quoting().purge(HOUR, sequence=500)
        own = sqf.message_id
        sqf.quote(HOUR + 1, BID, sequence=501).purged(HOUR + 2, "U", own, sequence=500)
        assert exact(day(sqf.logout(END))) == (DAY - 1, DAY)

    def test_a_quote_that_the_engine_took_after_a_purge_stands(self, day):
        sqf = quoting().block(HOUR, BID).purged(HOUR + 0.002, sequence=500)
        result = day(sqf.reply(HOUR + 0.003, " ", sequence=501).logout(END))
        assert exact(result) == (pytest.approx(DAY, abs=0.01), DAY)

    def test_a_quote_that_the_engine_took_before_a_purge_is_gone(self, day):
        sqf = quoting().quote(HOUR, BID, sequence=500)
        sqf.purged(HOUR - 0.002, sequence=501, arrives=HOUR + 0.001)
        assert exact(day(sqf.logout(END))) == (pytest.approx(MORNING, abs=0.01), DAY)

    def test_the_engine_orders_a_badges_connections(self, day):
        second = firm(user="USER2", port=41_000).purge(HOUR + 0.002, sequence=500)
        first = quoting().quote(HOUR, BID, sequence=501, message_id=9)
        result = day(first.logout(END), second=second.logout(END))
        assert exact(result) == (pytest.approx(DAY, abs=0.01), DAY)

    def test_a_purge_that_is_copied_applies_once(self, session):
        first = quoting().purged(HOUR, sequence=500).quote(HOUR + 1, BID, sequence=501)
        second = firm(user="USER2", port=41_000).purged(HOUR, sequence=500, arrives=HOUR + 2)
        (result,) = replay(session(first.logout(END), second=second.logout(END)))
        assert exact(result) == (DAY - 1, DAY)

    @pytest.mark.parametrize(
        ("from_server", "data", "flags"),
        [
            (False, framed(b"O"), ACK),
            (True, framed(b"Z"), ACK),
            (False, b"", FIN | ACK),
            (True, b"", FIN | ACK),
            (True, b"", RST),
        ],
    )
    def test_the_end_of_a_connection_purges(self, day, from_server, data, flags):
        result = day(quoting().segment(HOUR, from_server, data, flags))
        assert (exact(result), verdict(result)) == ((MORNING, DAY), "fail")

    def test_the_end_of_a_connection_that_never_quoted_purges_nothing(self, day):
        listener = firm(user="USER2", port=41_000).logout(HOUR)
        assert exact(day(quoting().logout(END), listener=listener)) == (DAY, DAY)

    def test_a_capture_that_just_stops_is_cut_off(self, day):
        result = day(quoting().quote(HOUR, BID))
        assert covers(result, MORNING) and covers(result, DAY)
        assert verdict(result) == "inconclusive"


class TestFills:
    @pytest.mark.parametrize("side", "BTXSYZ")
    def test_a_fill_takes_from_its_side(self, day, side):
        sqf = quoting().fill(HOUR, CALL.id, 10, side, 100 if side in "BTX" else 200)
        assert exact(day(sqf.logout(END))) == (MORNING, DAY)

    @pytest.mark.parametrize(("message_id", "quoted"), [(1, DAY), (2, MORNING + 1)])
    def test_a_fill_of_a_replaced_block_leaves_the_new_quote(self, day, message_id, quoted):
        sqf = quoting().quote(HOUR, BID).fill(HOUR + 1, CALL.id, 10, message_id=message_id)
        assert exact(day(sqf.logout(END))) == (quoted, DAY)

    def test_a_decoded_table_knows_which_fill_came_too_late(self, session, firmquote):
        sqf = quoting().quote(HOUR, BID).fill(HOUR + 1, CALL.id, 10, message_id=1)
        folder = session(sqf.fill(2 * HOUR, CALL.id, 10, message_id=2, match=2).logout(END))
        (folder / "events.jsonl").write_text(firmquote("decode", folder).stdout)
        (folder / "sqf.pcap").unlink()
        assert [exact(each) for each in replay(folder)] == [(MORNING + HOUR, DAY)]

    def test_a_block_in_another_series_replaces_nothing(self, day):
        sqf = quoting(CALL, PUT).quote(0, Quote(2)).fill(HOUR, CALL.id, 10, message_id=1)
        assert exact(day(sqf.logout(END))) == (DAY + MORNING, 2 * DAY)

    @pytest.mark.parametrize(("match", "quoted"), [(1, DAY), (2, MORNING)])
    def test_a_fill_that_is_copied_applies_once(self, day, match, quoted):
        second = firm(user="USER2", port=41_000).fill(HOUR, CALL.id, 5, message_id=1, match=match)
        result = day(quoting().fill(HOUR, CALL.id, 5).logout(END), second=second.logout(END))
        assert (exact(result), result.findings) == ((quoted, DAY), {})


class TestNotices:
    def halted(self):
        sqf = quoting().action(HOUR, CALL.id, "H").action(2 * HOUR, CALL.id, "T")
        return sqf.quote(2 * HOUR + 600, BID).logout(END)

    def test_sqf_alone_ends_a_halt(self, day):
        assert exact(day(self.halted())) == (DAY - HOUR - 600, DAY - HOUR)

    @both_feeds
    def test_the_top_feed_says_when_a_series_really_reopens(self, day, version):
        top = opened(version).state(HOUR, CALL.id, "H").state(2 * HOUR + 300, CALL.id, "T")
        assert exact(day(self.halted(), closed(top))) == (DAY - HOUR - 600, DAY - HOUR - 300)

    def test_a_top_channel_of_other_series_has_no_say(self, day):
        top = opened(Top21, listing=OTHER).close(CLOSE, OTHER.id).end(END)
        assert covers(day(self.halted(), top), DAY - HOUR - 600, DAY - HOUR)

    @pytest.mark.parametrize(
        ("begins", "expected"), [(OPEN, "pass"), (OPEN + DAY / 2, "inconclusive"), (CLOSE, "fail")]
    )
    def test_permissions_stand_in_for_assignments(self, day, begins, expected):
        unassigned = Listing(4, root="DEF")
        sqf = firm(CALL, OTHER, unassigned).permit(START, "XYZ").permit(START, "ABC")
        sqf.permit(START, "DEF", "N").quote(EARLY, BID).quote(begins, Quote(OTHER.id))
        (row,) = day(sqf.logout(END), classes_of="").verdicts
        assert (row.member, row.verdict) == ("MM", expected)
        assert (row.quoted_seconds, row.eligible_seconds) == (DAY + CLOSE - begins, 2 * DAY)

    def test_assignments_win_over_permissions(self, day):
        sqf = firm(CALL, OTHER).permit(START, "XYZ").permit(START, "ABC").quote(EARLY, BID)
        assert exact(day(sqf.logout(END))) == (DAY, DAY)

    @pytest.mark.parametrize(
        ("seconds", "relief", "expected"),
        [
            (OPEN - 30, None, "pass"),
            (HOUR, None, "fail"),
            (OPEN - 30, "underlying,from,to,opening_multiplier\nXYZ,20180614,20180614,1", "fail"),
        ],
    )
    def test_the_multiplier_widens_the_opening(self, day, seconds, relief, expected):
        sqf = firm().quote(EARLY, Quote(1, ask=140)).multiplier(seconds, 2).logout(END)
        stock = [(OPEN, "underlying", {"underlying": "XYZ", "bid": "40.00", "ask": "40.01"})]
        top = closed(opened(Top21, OPEN + 1))
        result = day(sqf, top, role="specialist", stock=stock, relief=relief)
        assert result.opening.verdict == expected


class TestStatus:
    @pytest.mark.parametrize("state", "TBS")
    def test_top_opens_a_series_that_trades(self, day, state):
        top = Top21().start(START, CALL).state(START, 1, "I").state(OPEN, 1, "O").state(0, 1, state)
        assert exact(day(quoting().logout(END), closed(top))) == (CLOSE, CLOSE)

    @pytest.mark.parametrize("state", "HXIOR")
    def test_top_shuts_a_series_and_only_a_halt_purges(self, day, state):
        top = closed(opened(Top21).state(HOUR, 1, state).open(2 * HOUR, 1))
        quoted = MORNING if state == "H" else DAY - HOUR
        assert exact(day(quoting().logout(END), top)) == (quoted, DAY - HOUR)

    def test_topo_does_not_open_a_halted_series(self, day):
        top = Topo().start(START, CALL).state(START + 1, 1, "H").open(OPEN, 1).state(0, 1, "T")
        assert exact(day(quoting().logout(END), closed(top))) == (CLOSE, CLOSE)

    def test_topo_purges_at_a_halt_that_follows_a_close(self, day):
        top = opened(Topo).close(HOUR, 1).state(HOUR + 0.001, 1, "H")
        top.state(2 * HOUR - 60, 1, "T").open(2 * HOUR, 1)
        assert exact(day(quoting().logout(END), closed(top))) == (MORNING, DAY - HOUR)

    def test_topo_keeps_quotes_through_a_close(self, day):
        top = closed(opened(Topo).close(HOUR, 1).open(2 * HOUR, 1))
        assert exact(day(quoting().logout(END), top)) == (DAY - HOUR, DAY - HOUR)

    @both_feeds
    def test_a_gap_may_hide_a_halt(self, day, version):
        top = opened(version).state(HOUR, 1, "H").lose().state(2 * HOUR, 1, "T").lose()
        result = day(quoting().logout(END), closed(top))
        assert covers(result, MORNING, DAY - HOUR)
        assert verdict(result) == "inconclusive"

    @both_feeds
    def test_a_start_in_mid_day_may_hide_one_too(self, day, version):
        top = opened(version).state(HOUR, 1, "H").state(2 * HOUR, 1, "T")
        top.packets.clear()
        for step in range(20):
            top.quote(3 * HOUR + step, CANCEL)
        result = day(quoting().logout(END), closed(top))
        assert covers(result, MORNING, DAY - HOUR)
        assert (verdict(result), result.dissemination.verdict) == ("inconclusive", "inconclusive")

    def test_a_replay_over_soup_is_applied_like_the_feed(self, day):
        top, soup = opened(Top21, OPEN + 30).quote(OPEN + 30, BID), Soup(server_port=18_200)
        soup.history = [*top.history, text(f"M{len(top.history) + 1:20}")]
        top.packets.clear()
        sqf = Sqf().start(START).quote(EARLY, BID).quote(HOUR, BETTER).logout(END)
        top = closed(top.send(1).quote(HOUR + DELAY, BETTER))
        result = day(sqf, top, replayed=soup.login(0).logout(1))
        (row,) = result.verdicts
        assert (row.quoted_seconds, row.eligible_seconds) == (DAY - 30, DAY - 30)
        assert "clock" not in result.findings
        assert result.dissemination.verdict != "fail"


class TestFeed:
    STEPS = (BID, BETTER, BEST, BID, BETTER, BEST)

    def stepping(self, steps=STEPS):
        sqf = firm()
        for seconds, quote in enumerate(steps):
            sqf.quote(10 * seconds, quote)
        return sqf.logout(END)

    def following(self, top, losses=None):
        for step, quote in enumerate(self.STEPS):
            top.quote(10 * step + DELAY, quote)
            if step in (losses or {}):
                top.lose(*losses[step])
        return closed(top)

    @both_feeds
    def test_each_line_makes_up_for_the_other(self, day, version):
        top = self.following(opened(version, lines=(LINE_A, LINE_B)), {2: [LINE_A], 4: [LINE_B]})
        result = day(self.stepping(), top)
        assert (exact(result), result.findings) == ((CLOSE, DAY), {})
        assert (result.dissemination.verdict, result.dissemination.observed) == ("pass", 6)

    @both_feeds
    def test_what_both_lines_lose_is_a_gap_and_no_fault(self, day, version):
        top = self.following(opened(version, lines=(LINE_A, LINE_B)), {2: []})
        result = day(self.stepping(), top)
        assert (result.findings["gap"], result.dissemination.verdict) == (1, "inconclusive")
        assert covers(result, CLOSE)

    def test_lines_that_share_nothing_may_be_paired_by_hand(self, day):
        top = self.following(opened(Top21))
        top.packets[1::2] = [(at, LINE_B, payload) for at, _, payload in top.packets[1::2]]
        toml = '[lines]\n1 = ["233.252.0.1:18001", "233.252.0.2:18001"]'
        result = day(self.stepping(), top, toml=toml)
        assert (exact(result), result.dissemination.verdict) == ((CLOSE, DAY), "pass")

    def test_channels_that_begin_alike_are_not_one_line(self, day):
        other = opened(Top21, listing=OTHER, lines=(LINE_B,)).close(CLOSE, OTHER.id).end(END)
        result = day(self.stepping(), self.following(opened(Top21)), other=other)
        assert (exact(result), result.findings) == ((CLOSE, DAY), {})
        assert result.dissemination.verdict == "pass"

    def test_topo_has_no_time_after_a_gap_until_its_next_clock(self, day):
        sqf = firm().quote(0, BID).quote(60, BETTER).quote(60.5, BEST).quote(120, BID).logout(END)
        top = opened(Topo).quote(DELAY, BID).quote(60 + DELAY, BETTER).lose()
        result = day(sqf, closed(top.quote(60.5 + DELAY, BEST).quote(120 + DELAY, BID)))
        assert result.dissemination.verdict == "inconclusive"
        assert set(result.findings) <= {"gap", "unverifiable", "damaged"}

    @both_feeds
    @pytest.mark.parametrize("kinds", ["qbaq", "QBAQ", "qBaQ"])
    def test_a_half_quote_keeps_the_other_side(self, day, version, kinds):
        steps, top = [BID, BETTER, Quote(1, 105, 10, 190, 7), BID], opened(version)
        for step, (quote, kind) in enumerate(zip(steps, kinds, strict=True)):
            top.quote(10 * step + DELAY, quote, kind)
        result = day(self.stepping(steps), closed(top))
        assert (result.dissemination.verdict, result.findings) == ("pass", {})

    @both_feeds
    @pytest.mark.parametrize(("ask", "findings"), [(200, {}), (190, {"wrong": 1})])
    def test_a_half_quote_keeps_it_across_a_halt(self, day, version, ask, findings):
        top = opened(version).quote(DELAY, BID).state(5, 1, "H").state(8, 1, "T")
        top.quote(10 + DELAY, BETTER, "b")
        assert day(self.stepping([BID, BETTER._replace(ask=ask)]), closed(top)).findings == findings

    @both_feeds
    def test_a_side_that_was_lost_is_not_compared(self, day, version):
        steps = [BID, Quote(1, ask=190), Quote(1, 105, ask=190)]
        top = opened(version).quote(DELAY, BID).quote(10 + DELAY, steps[1], "a").lose()
        result = day(self.stepping(steps), closed(top.quote(20 + DELAY, steps[2], "b")))
        assert result.dissemination.verdict == "inconclusive"

    @both_feeds
    @pytest.mark.parametrize(("shown", "fails"), [(BID, False), (BETTER, True)])
    def test_a_side_not_yet_seen_is_not_compared(self, day, version, shown, fails):
        result = day(self.stepping([BID]), closed(opened(version).quote(DELAY, shown, "b")))
        assert (result.dissemination.verdict == "fail") == fails

    def test_trades_are_harmless(self, day):
        top = opened(Topo).quote(DELAY, BID)
        top.message(1, "R", struct.pack(">IIcII", CALL.id, 1, b" ", 10_000, 5))
        top.message(2, "X", struct.pack(">4I", CALL.id, 1, 10_000, 5))
        result = day(self.stepping([BID]), closed(top))
        assert (result.dissemination.verdict, result.findings) == ("pass", {})

    @both_feeds
    def test_status_alone_is_no_feed_to_judge(self, day, version):
        result = day(self.stepping(), closed(opened(version)))
        assert (result.dissemination.verdict, result.findings) == ("not_checked", {})

    @pytest.mark.parametrize(("version", "findings"), [(Topo, {"unmitigated": 1}), (Top21, {})])
    def test_only_topo_is_held_to_mitigation(self, day, version, findings):
        steps = [Quote(1, bid_size=100), Quote(1, bid_size=105)]
        top = opened(version).quote(DELAY, steps[0]).quote(10 + DELAY, steps[1])
        assert day(self.stepping(steps), closed(top)).findings == findings

    @pytest.mark.parametrize(
        ("toml", "findings"), [("", {}), ('feed = "opra"', {}), ('feed = "top"', {"wrong": 1})]
    )
    def test_one_feed_is_judged(self, day, toml, findings):
        sent = [(START, 0, control("C")), (DELAY, 1, short_quote(*BID[1:])), (END, 2, control("J"))]
        opra = pcap((at, udp_frame(block(at, number, message))) for at, number, message in sent)
        top = closed(opened(Topo).quote(DELAY, BETTER))
        result = day(self.stepping([BID]), top, opra=opra, toml=toml)
        assert (result.findings, result.dissemination.observed) == (findings, 1)
        assert result.dissemination.verdict == ("fail" if findings else "pass")


class TestSkew:
    """The firm's clock is 2 ms from the exchange's."""

    def test_a_fill_follows_the_quote_that_was_answered_before_it(self, day):
        sqf = quoting().quote(HOUR, BID, sent_ns=ns(HOUR + 0.002)).fill(HOUR + 0.001, CALL.id, 10)
        assert exact(day(sqf.logout(END))) == (pytest.approx(MORNING, abs=0.01), DAY)

    @pytest.mark.parametrize(("quotes_first", "purged"), [(True, True), (False, False)])
    def test_a_halt_purges_only_what_came_before_it(self, day, quotes_first, purged):
        sqf, top = quoting(), opened(Top21).state(HOUR, 1, "H").open(2 * HOUR, 1)
        if quotes_first:
            sqf.quote(HOUR - 0.001, BID, sent_ns=ns(HOUR + 0.001)).action(HOUR, CALL.id, "H")
        else:
            sqf.action(HOUR, CALL.id, "H").quote(HOUR + 0.001, BID, sent_ns=ns(HOUR - 0.001))
        result = day(sqf.logout(END), closed(top))
        assert exact(result) == (MORNING if purged else DAY - HOUR, DAY - HOUR)

    def test_no_quote_outlives_its_connection(self, day):
        sqf = quoting().quote(HOUR, BID, sent_ns=ns(HOUR + 0.002))
        result = day(sqf.segment(HOUR + 0.001, True, b"", RST))
        assert exact(result) == (pytest.approx(MORNING, abs=0.01), DAY)

    def test_a_feed_is_not_blamed_for_a_slow_clock(self, day):
        sqf = firm().quote(10, BID, sent_ns=ns(8)).logout(END)
        result = day(sqf, closed(opened(Top21).quote(10 + DELAY, BID)))
        assert result.dissemination.verdict == "inconclusive"
        assert "sqf.clock" in result.dissemination.settled_by


class TestOtherConnections:
    def afternoon(self, wanted):
        sqf = quoting().fill(60, CALL.id, 1)
        sqf.packets.clear()
        return sqf.login(4 * HOUR, wanted=wanted).quote(4 * HOUR + 1, BID).logout(END)

    @pytest.mark.parametrize("wanted", [1, 4])
    def test_a_late_login_may_show_that_there_was_an_earlier_one(self, day, wanted):
        result = day(self.afternoon(wanted), closed(opened(Top21)))
        assert covers(result, DAY - 1) and verdict(result) == "inconclusive"

    def test_a_firm_that_hears_of_no_halts_needs_the_feed(self, day):
        sqf = firm().subscribe(START, "UZEQM").quote(EARLY, BID).logout(END)
        assert verdict(day(sqf)) == "inconclusive"
        assert exact(day(sqf, closed(opened(Top21)))) == (DAY, DAY)

    def test_a_spare_login_that_goes_silent_hides_no_halt(self, day):
        spare = firm(user="USER2", port=41_000)
        result = day(quoting().logout(END), spare=spare)
        assert (verdict(result), bounds(result)) == ("pass", (100, 100))

    def test_a_backup_server_goes_on_from_the_next_number(self, day):
        sqf = quoting().logout(HOUR)
        sqf.ports[1] += 1
        result = day(sqf.login(HOUR + 1, wanted=3).quote(HOUR + 2, BID).logout(END))
        assert (exact(result), result.findings) == ((DAY - 2, DAY), {})

    def test_a_class_that_its_channel_never_opens_stayed_shut(self, day):
        top = Top21().start(START, CALL, OTHER).open(OPEN, CALL.id).quote(OPEN + DELAY, BID)
        result = day(
            firm(CALL, OTHER).quote(EARLY, BID).logout(END), closed(top), classes_of="XYZ ABC"
        )
        assert (exact(result), result.dissemination.verdict) == ((DAY, DAY), "pass")
