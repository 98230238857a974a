"""Strikes, which a table may give in dollars or as whole numbers of a smaller unit."""

from dataclasses import replace

import polars as pl

from .cells import Cells, shown
from .habits import strikes_in

_DECIMALS, _MAX_THOUSANDTHS = 3, 10**8 - 1
_THOUSANDTHS = 1000
_NEVER_DOLLARS = 50_000  # No option is struck so high.
_USUAL_DOLLARS = 10  # Few tables have only strikes below it.


def osi_strikes(cells: Cells, notices: list[str]) -> pl.Series:
    """Eight digits that begin with a zero are thousandths already, as in an OSI symbol."""
    text, stated = cells.text("strike"), cells.habits.strike_scale
    is_padded = text.str.contains("^0[0-9]{7}$").fill_null(False) & (stated is None)
    cells = cells.where({"strike": ~is_padded})
    scale = stated or _scale(cells)
    if not stated and cells.habits.price_scale > 1 and cells.text("strike").count():
        unit = "dollars" if scale == 1 else f"1/{scale} dollar"
        heading = shown(cells.headings.get("strike", "strike"))
        notices.append(f"column {heading} is read in {unit}, since no strike_scale is set")
    if scale == 1:
        strikes = cells.numbers("strike", _DECIMALS, _MAX_THOUSANDTHS, "$", groups=True)
    else:
        prices = replace(cells, habits=replace(cells.habits, price_scale=scale)).prices("strike")
        strikes = prices // 10**6
        unfit = (prices % 10**6 != 0) | (strikes > _MAX_THOUSANDTHS)
        cells.refuse(unfit, "strike", f"is no strike in 1/{scale} dollar; set its strike_scale")
    return strikes.cast(pl.String).str.zfill(8).fill_null(text.set(~is_padded, None))


def _scale(cells: Cells) -> int:
    """Strikes are dollars, unless the file's own show that they are scaled as its prices are."""
    habits, text = cells.habits, cells.text("strike")
    scale = habits.price_scale if habits.price_scale > 1 else _THOUSANDTHS
    own = strikes_in(text)
    # The whole file is read only if these rows leave a doubt.
    is_plain = not own or (habits.price_scale == 1 and not _may_be(own, scale))
    if is_plain or not _may_be(strikes := habits.proof().strikes | own, scale):
        return 1
    is_high = max(strikes) >= _NEVER_DOLLARS
    if not is_high and 2 * sum(2 * strike % scale == 0 for strike in strikes) <= len(strikes):
        return 1  # Nearly all strikes are whole or half dollars, and these would not be.
    is_usual = is_high or max(strikes) >= _USUAL_DOLLARS * scale
    if is_usual == (habits.price_scale > 1):
        return habits.price_scale
    cure = f"in the file's [[tables]] entry write strike_scale = 1 or strike_scale = {scale}"
    cells.fail(
        text.is_not_null().arg_true()[0], "strike", f"could be dollars or 1/{scale} dollar; {cure}"
    )


def _may_be(strikes: set[float], scale: int) -> bool:
    return all(not strike % 1 and 2 * strike >= scale for strike in strikes)
