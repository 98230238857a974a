"""What can be judged without the whole book: the feed against itself, and against one firm."""

from firmquote.codecs.events import ASK, BID, Flag
from firmquote.codecs.jit import Record, inner
from .citing import cite_last_message, cite_message, report
from .messages import BID_NOT_FIRM, OFFER_NOT_FIRM, firm_part, is_firm
from .rule import Reason, load, reason_due, save, shown_by
from .state import Fault, ReconcilerState


@inner
def judge_against_last(reconciler: ReconcilerState, series: Record, message: Record) -> None:
    condition = message.condition
    follows = series.heard_at != 0 and condition == series.condition and is_firm(condition)
    last, shown = firm_part(load(series.sent), condition), firm_part(shown_by(message), condition)
    if message.flags & Flag.REFRESH and last == shown:
        return
    # An open or a halt starts the comparison afresh.
    interrupted = series.status_at >= series.heard_at - reconciler.cursor.max_delay
    if follows and not interrupted and reason_due(last, shown, series.threshold) == Reason.NOT_DUE:
        finding = report(reconciler, Fault.UNMITIGATED, message.series, message.time)
        cite_message(finding, message)
        finding.due_time, finding.due_source = series.heard_at, series.source
        finding.due_offset = series.offset
        finding.doubt_from, finding.doubt_until = series.heard_at, message.time


@inner
def _shows_worse(series: Record, side: int, price: int) -> bool:
    not_firm = BID_NOT_FIRM if side == BID else OFFER_NOT_FIRM
    if not is_firm(series.condition) or series.condition == not_firm:
        return False
    shown = series.sent[2 * side]
    return bool(series.sent[2 * side + 1] == 0 or (shown < price if side == BID else shown > price))


@inner
def report_overdue(reconciler: ReconcilerState, number: int, now: int) -> None:
    """Call before anything changes in the series."""
    series, max_delay = reconciler.series[number], reconciler.cursor.max_delay
    for side in (BID, ASK):
        spell, other = series.spells[side], series.spells[1 - side]
        if spell.since == 0 or spell.reported or now - spell.since <= max_delay:
            continue
        spell.reported = True
        other.reported |= other.since == spell.since
        finding = report(reconciler, Fault.UNDISPLAYED, number, spell.since)
        finding.due_time, finding.due_source = spell.since, spell.source
        finding.due_offset = spell.offset
        save(finding.due, load(series.latest_top))
        cite_last_message(finding, series)
        finding.doubt_from, finding.doubt_until = spell.doubt_from, spell.since + max_delay


@inner
def follow_display(series: Record, now: int) -> None:
    """Call after a change. A feed that trails a moving quote is held to the worst price since."""
    for side in (BID, ASK):
        spell, price = series.spells[side], series.latest_top[2 * side]
        quoted = series.latest_top[2 * side + 1] > 0
        if spell.since:
            spell.price = min(spell.price, price) if side == BID else max(spell.price, price)
            if not (quoted and _shows_worse(series, side, spell.price)):
                spell.since = 0
        if spell.since == 0 and quoted and _shows_worse(series, side, price):
            spell.since, spell.price, spell.reported = max(now, series.latest_at), price, False
            spell.source, spell.offset = series.latest_source, series.latest_offset
            spell.doubt_from = series.heard_at or series.status_at
