"""Each event as the body of a FIX message, in one of the several ways that FIX can say it."""

from itertools import groupby

from .tables import symbol

DIRECTED_TAG = 9001
SIDES = {"buy": 1, "sell": 2}
QUOTE_TAGS = {132: "bid", 133: "ask", 134: "bid_size", 135: "ask_size"}


def group(count_tag, entries):
    return [(count_tag, len(entries)), *(field for entry in entries for field in entry)]


def present(*fields):
    return [(tag, value) for tag, value in fields if value is not None]


class Bodies:
    """Every method that makes a message returns its MsgType and its fields."""

    def __init__(self, version, rng):
        self.rng = rng
        self.is_42 = version == "4.2"

    def instrument(self, series, *, with_root=True):
        rng = self.rng
        if with_root and rng.random() < 0.3:
            by_id = [(55, series.root), (48, symbol(series, rng)), (22, 8)]
            return rng.choice([[(55, symbol(series, rng))], by_id])
        expiry = [(541, f"{series.expiry:%Y%m%d}")]
        right = (201, int(series.right == "C"))
        if self.is_42:
            expiry = [(200, f"{series.expiry:%Y%m}"), (205, series.expiry.day)]
        elif rng.random() < 0.5:
            right = (461, f"O{series.right}XXXX")
        root = [(55, series.root)] if with_root else []
        return [*root, (167, "OPT"), *expiry, right, (202, series.strike)]

    def named(self, event):
        return self.instrument(event.series) if event.series else [(55, event.underlying)]

    def prices(self, quote, default_sizes=()):
        fields = present(*((tag, getattr(quote, name)) for tag, name in QUOTE_TAGS.items()))
        return [field for field in fields if field not in default_sizes]

    def quote(self, quote, quote_id):
        fields = [(117, quote_id), *self.instrument(quote.series)]
        if quote.underlying:
            fields += group(711, [[(311, quote.underlying)]])
        return "S", fields + self.prices(quote)

    def quote_sets(self, quotes):
        """As (set id, underlying, [(entry id, quote)]). Entry ids may start again in each set."""
        restarts = self.rng.random() < 0.5
        runs = groupby(quotes, lambda quote: quote.underlying or quote.series.root[0])
        sets = []
        for number, (_, run) in enumerate(runs, 1):
            entries = list(enumerate(run, 1 if restarts else 100 * number))
            sets.append((number, entries[0][1].underlying, entries))
        return sets

    def mass_quote(self, sets, quote_id):
        fields, defaults = [(117, quote_id)], []
        if self.rng.random() < 0.3:
            fields += [(293, 100), (294, 10)]
            defaults = [(134, 100), (135, 10)]
        bodies = [
            present((302, number), (311, underlying), (304, len(entries)))
            + group(295, [self.entry(entry_id, quote, defaults) for entry_id, quote in entries])
            for number, underlying, entries in sets
        ]
        return "i", fields + group(296, bodies)

    def entry(self, entry_id, quote, defaults):
        with_root = quote.series.root != quote.underlying or self.rng.random() < 0.7
        instrument = self.instrument(quote.series, with_root=with_root)
        return [(299, entry_id), *instrument, *self.prices(quote, defaults)]

    def entry_rejections(self, sets, quote_id):
        bodies = []
        for number, _, entries in sets:
            if rejected := [[(299, key), (368, 8)] for key, quote in entries if quote.rejected]:
                bodies.append([(302, number), *group(295, rejected)])
        return "b", [(117, quote_id), (297, 0), *(group(296, bodies) if bodies else [])]

    def rejection(self, quote_id):
        return "b", [(117, quote_id), (297, 5), (300, 8)]

    def quote_status(self, event, quote_id, status):
        return "AI", [*present((117, quote_id)), *self.named(event), (297, status)]

    def cancel_type(self, purges):
        if any(purge.series for purge in purges):
            return 1
        return self.rng.choice([1, 3]) if purges[0].underlying else 4

    def cancel(self, purges, quote_id, cancel_type):
        entries = [self.named(purge) for purge in purges if cancel_type != 4]
        return "Z", [(117, quote_id), (298, cancel_type), *group(295, entries)]

    def cancelled(self, purge, quote_id):
        """The exchange's word that quotes are gone, whether or not the badge asked."""
        head = present((117, quote_id))
        if not purge.series and not purge.underlying:
            return "b", [*head, (297, 4)]
        if not self.is_42 and self.rng.random() < 0.5:
            status = self.rng.choice([1, 6, 7, 14, 15, 17]) if purge.series else 3
            return self.quote_status(purge, quote_id, status)
        if purge.underlying:
            return "b", [*head, (297, 3), *group(296, [[(302, 1), (311, purge.underlying)]])]
        entries = group(295, [[(299, 1), *self.named(purge)]])
        return "b", [*head, (297, 1), *group(296, [[(302, 1), *entries]])]

    def report(self, event, exec_type, fields, transaction=0):
        head = [(37, event.order_id or "NONE"), (17, f"E{self.rng.getrandbits(48)}")]
        if self.is_42:
            head.append((20, transaction))
        side = (54, SIDES[event.side or "buy"])
        return "8", [*head, (150, exec_type), *self.named(event), side, *fields]

    def fill(self, event):
        exec_type = self.rng.choice("12") if self.is_42 else "F"
        return self.report(event, exec_type, [(39, 1), (32, event.size), (31, event.price)])

    def bust(self, event):
        fields = [(39, 1), (32, event.size), (31, event.price)]
        return self.report(event, "2" if self.is_42 else self.rng.choice("GH"), fields, 1)

    def order(self, event):
        rng, price = self.rng, (44, event.price)
        if event.size:
            return self.report(
                event, rng.choice("05"), [(39, 0), (40, 2), price, (151, event.size)]
            )
        if rng.random() < 0.3:
            never_rests = rng.choice([[(40, 1)], [(40, 2), price, (59, rng.choice("34"))]])
            return self.report(event, "5", [(39, 0), *never_rests, (151, 10)])
        ending = rng.choice("4C")
        return self.report(event, ending, [(39, ending), (40, 2), price, (151, 0)])

    def directed(self, event):
        return self.report(event, "A", [(39, "A"), (DIRECTED_TAG, "Y")])

    def status(self, event):
        if event.series or event.underlying:
            codes = {"open": [17, 3], "halt": [2], "close": [18, 26]}[event.kind]
            return "f", [*self.named(event), (326, self.rng.choice(codes))]
        return "h", [(336, 1), (340, {"halt": 1, "resume": 2, "close": 3}[event.kind])]

    def listing(self, event):
        head = [(320, "R"), (322, "R")]
        if self.is_42 or self.rng.random() < 0.5:
            return "d", [*head, (323, 1), *self.named(event)]
        return "y", [*head, (560, 0), *group(146, [self.named(event)])]

    def underlying(self, event):
        stock = (55, event.underlying)
        sides = present((0, event.bid), (1, event.ask))
        if len(sides) == 2 and self.rng.random() < 0.5:
            changes = [[(279, 1), (269, side), stock, (270, px), (271, 100)] for side, px in sides]
            return "X", group(268, changes)
        return "W", [
            stock,
            *group(268, [[(269, side), (270, px), (271, 100)] for side, px in sides]),
        ]
