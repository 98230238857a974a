"""Which line a packet belongs to. Only its destination tells; the block does not say."""

from collections.abc import Mapping, Sequence

from ..multicast import Destination, named_lines

# In place of a connection's number, for groups that never carry the regular session.
PLAYBACK, OVERNIGHT = 1 << 32, 2 << 32
PLAYBACK_GROUPS = (0xE000CD, 0xE000CF)  # 224.0.205.n and 224.0.207.n replay the day after hours


def line_names(paired: Mapping[str, Sequence[str]]) -> dict[Destination, str]:
    """The published destinations of the A and B streams and retransmissions, then the user's."""
    names: dict[Destination, str] = {}
    for group in (204, 206):
        for line in range(1, 97):
            names[_multicast(group, line), 45_000 + line] = f"OPRA line {line}"
            names[_multicast(group, 127 + line), 46_000 + line] = f"OPRA line {line}"
        names[_multicast(group, 105), 45_105] = "OPRA line 220"
        names[_multicast(group, 232), 46_232] = "OPRA line 220"
    return names | {where: f"OPRA line {name}" for where, name in named_lines(paired).items()}


def other_session(destination: Destination) -> int | None:
    """PLAYBACK or OVERNIGHT, if OPRA publishes the destination for that."""
    overnight = (
        (_multicast(200, host + line), port + line)
        for line in range(1, 5)
        for host, port in ((0, 48_000), (127, 48_000), (15, 49_000), (143, 49_000))
    )
    if destination[0] >> 8 in PLAYBACK_GROUPS:
        return PLAYBACK
    return OVERNIGHT if destination in overnight else None


def _multicast(group: int, host: int) -> int:
    return 224 << 24 | group << 8 | host
