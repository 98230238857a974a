"""Places the planted faults. Each one has a series to itself for a ten-second slot."""

import numpy as np

from firmquote.configs.errors import UsageError
from .actions import MILLISECOND, MINUTE, SECOND, Array, quotes
from .plan import BURST_STEPS, FAULTS, Plan
from .script import Script

SLOT = 10 * SECOND
FAULT = np.dtype([("time", "i8"), ("series", "i4"), ("kind", "U11")])

# Within a slot the specialist takes the top alone, the fault happens, and after more than the
# 5 s that a late update is given the specialist steps back.
_LEAD_IN, _FAULT_AT, _STEP_BACK = 2 * SECOND, 3 * SECOND, 9 * SECOND
_BURST_SPACING = (MILLISECOND, 5 * MILLISECOND)
_BURST_SIZES = (100, 100, 105, 109, 110, 120)  # few, so that tops recur


def plant(script: Script, plan: Plan, random: np.random.Generator) -> Array:
    """Choose the day's faults, and add the quotes that set them up to the script."""
    kinds = np.repeat(FAULTS, [plan.faults.get(kind, 0) for kind in FAULTS])
    market, shut = script.market, kinds == "not_open"
    halted = np.arange(script.halt.start // SLOT + 1, (script.halt.stop - MINUTE) // SLOT)
    faults = np.concatenate(
        [
            _scatter(kinds[~shut], _free_slots(script), range(len(market.underlying)), random),
            _scatter(kinds[shut], halted, market.series_of(script.halted), random),
        ]
    )
    while_open = faults[faults["kind"] != "not_open"]
    _set_up(script, while_open)
    if plan.burst:
        _surround(script, while_open, random)
    return np.sort(faults, order=["time", "series"])


def in_slot(faults: Array, time: Array, key: Array, fault_key: Array) -> Array:
    """Tells for each time whether it is in the slot of a fault with the same series or line."""
    return np.isin((time // SLOT << 32) + key, (faults["time"] // SLOT << 32) + fault_key)


def _free_slots(script: Script) -> Array:
    """Returns the slots in which every class is open and nothing else is scripted."""
    hours = script.hours
    slots = np.arange((hours.open + MINUTE) // SLOT, (hours.close - 10 * MINUTE) // SLOT)
    busy = np.unique(np.concatenate([part["time"] // SLOT for part in script.parts]))
    halt = np.arange(script.halt.start // SLOT, script.halt.stop // SLOT)
    return np.setdiff1d(slots, np.concatenate([busy - 1, busy, busy + 1, halt]))


def _scatter(kinds: Array, slots: Array, series: range, random: np.random.Generator) -> Array:
    room = len(slots) * len(series)
    if len(kinds) > room:
        raise UsageError(
            f"{len(kinds)} faults ({', '.join(np.unique(kinds))}) cannot be kept apart in a day "
            f"that has room for {room}; ask for fewer faults or more series"
        )
    slot, offset = np.divmod(random.choice(room, len(kinds), replace=False), len(series))
    faults = np.zeros(len(kinds), FAULT)
    faults["time"] = slots[slot] * SLOT + _FAULT_AT
    faults["series"], faults["kind"] = series.start + offset, kinds
    return faults


def _set_up(script: Script, faults: Array) -> None:
    market, series, kind = script.market, faults["series"], faults["kind"]
    specialist = market.specialist[market.underlying[series]]
    slot = faults["time"] - _FAULT_AT
    lead_in = quotes(market, slot + _LEAD_IN, specialist, series, depth=1)
    better = quotes(market, faults["time"], specialist, series, depth=0)
    larger = quotes(market, faults["time"], specialist, series, depth=1)
    larger["bid_size"] += 9  # 9% more is just too little for an update to be due
    script.parts += [
        lead_in,
        better[np.isin(kind, ("missed", "late", "wrong"))],
        larger[kind == "unmitigated"],
        quotes(market, slot + _STEP_BACK, specialist, series),
    ]


def _surround(script: Script, faults: Array, random: np.random.Generator) -> None:
    """Adds quick requotes by the specialist, at two prices, before and after each fault."""
    market, series = script.market, faults["series"]
    specialist = market.specialist[market.underlying[series]]
    for direction in (-1, 1):
        time = faults["time"]
        # Updates queued behind a late one would be late too, and so be faults of their own.
        wanted = (faults["kind"] != "late") | (direction < 0)
        for step in range(BURST_STEPS):
            time = time + direction * random.integers(*_BURST_SPACING, len(faults))
            depth = random.integers(2, size=len(faults))
            size = random.choice(_BURST_SIZES, len(faults))
            if direction < 0 and step < 2:
                # A change of price back to the lead-in, against which the fault is a fault.
                depth[:], size[:] = 1 - step, 100
            flicker = quotes(market, time, specialist, series, depth)
            flicker["bid_size"] = size
            script.parts.append(flicker[wanted])
