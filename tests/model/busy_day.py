"""A specialist that requotes every series every minute, in a log that lacks ten MassQuotes.

It cancels everything with a twentieth of the day to go, so it truly quotes for 95%. The log is
too long for the model, and is written from byte templates.
"""

from collections import Counter
from datetime import date
from decimal import Decimal
from itertools import islice, product
from random import Random
from string import ascii_uppercase

from .duty import Outcome
from .fix_logs import utc_timestamp
from .session import SECOND, Series, instant
from .verdicts import Verdict

TODAY, EXPIRY = date(2018, 6, 14), date(2018, 7, 20)
OPEN, CANCEL, CLOSE = (instant(TODAY, clock) for clock in ("09:30", "15:40:30", "16:00"))
MINUTE = 60 * SECOND
ENTRIES, LOST = 100, 10
WIDEST_BOUNDS = 2  # in points


class Connection:
    def __init__(self, file, comp_id):
        self.file, self.comp_id, self.sent = file, comp_id, Counter()

    def send(self, when, sender, message_type, fields="", template=(b"", 0), *, is_lost=False):
        """The template is the end of the message, with the sum of its bytes."""
        self.sent[sender] += 1
        target = "PHLX" if sender == self.comp_id else self.comp_id
        body = f"35={message_type}|34={self.sent[sender]}|49={sender}|56={target}|"
        body += f"52={utc_timestamp(when)}|{fields}"
        head = wire(f"8=FIX.4.4|9={len(body) + len(template[0])}|{body}")
        if not is_lost:
            checksum = (sum(head) + template[1]) % 256
            self.file.write(b"%b%b10=%03d\x01\n" % (head, template[0], checksum))

    def both_send(self, when, message_type, fields=""):
        self.send(when, self.comp_id, message_type, fields)
        self.send(when + 1000, "PHLX", message_type, fields)

    def log_on(self):
        self.both_send(OPEN - 2 * MINUTE, "A", "98=0|108=60|141=Y|")

    def keep_alive(self, start, end):
        for when in range(start + MINUTE, end, MINUTE):
            self.both_send(when, "0")


def wire(text):
    return text.replace("|", "\x01").encode()


def write_busy_day(folder, series_count, seed=0):
    """Returns the truth."""
    roots = map("".join, islice(product(ascii_uppercase, repeat=3), series_count // ENTRIES))
    strikes = [Decimal(strike) for strike in range(1, ENTRIES // 2 + 1)]
    classes = {
        root: [Series(root, EXPIRY, right, strike) for right in "CP" for strike in strikes]
        for root in roots
    }
    folder.mkdir(parents=True)
    listed = "".join(f"{series},{root}\n" for root, each in classes.items() for series in each)
    (folder / "series.csv").write_text(f"series,underlying\n{listed}")
    assigned = "".join(f"MMA,{root},specialist\n" for root in classes)
    (folder / "assignments.csv").write_text(f"member,underlying,role\n{assigned}")
    with (folder / "OPS.log").open("wb") as file:
        write_status(Connection(file, "OPS"), classes)
    with (folder / "MMA.log").open("wb") as file:
        write_quotes(Connection(file, "MMA"), classes, Random(seed))
    quoted, eligible = (series_count * (end - OPEN) for end in (CANCEL, CLOSE))
    verdicts = {("MMA", "specialist"): Verdict(quoted, eligible, Decimal(90), "pass")}
    return {TODAY: Outcome({}, verdicts, "not_checked", {}, {})}


def write_status(connection, classes):
    connection.log_on()
    connection.both_send(OPEN - MINUTE, "0")
    for root in classes:
        connection.send(OPEN, "PHLX", "f", f"55={root}|326=17|")
    connection.keep_alive(OPEN, CLOSE)
    for root in classes:
        connection.send(CLOSE, "PHLX", "f", f"55={root}|326=18|")
    connection.both_send(CLOSE + MINUTE, "5")


def write_quotes(connection, classes, rng):
    """Each class has its own moment in the minute."""
    templates = [mass_quote(root, series) for root, series in classes.items()]
    times = range(OPEN - MINUTE, CANCEL, MINUTE // len(templates) + 1)
    lost = set(rng.sample(range(len(templates), len(times)), LOST))
    connection.log_on()
    for number, when in enumerate(times):
        template = templates[number % len(templates)]
        connection.send(when, "MMA", "i", f"117=Q{number}|", template, is_lost=number in lost)
        connection.send(when + 1000, "PHLX", "b", f"117=Q{number}|297=0|")
    connection.send(CANCEL, "MMA", "Z", "117=END|298=4|")
    connection.send(CANCEL + 1000, "PHLX", "b", "117=END|297=4|")
    connection.keep_alive(CANCEL, CLOSE + MINUTE)
    connection.both_send(CLOSE + MINUTE, "5")


def mass_quote(root, series):
    entries = "".join(
        f"299={number}|55={str(each).replace(' ', '')}|132=1|133=2|"
        for number, each in enumerate(series)
    )
    data = wire(f"293=10|294=10|296=1|302=1|311={root}|304={ENTRIES}|295={ENTRIES}|{entries}")
    return data, sum(data)
