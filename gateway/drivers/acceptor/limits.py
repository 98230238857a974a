"""Limits on the time, memory and log lines that one client may use."""

from firmquote.codecs.fix.wire import SECOND

KIB, MIB = 2**10, 2**20

LOGON_TIME = 5 * SECOND  # from connecting, the TLS handshake included
LOGON_SIZE = 8 * KIB
STRANGERS = 64  # connections that are not logged on
CLOSING_TIME = 2 * SECOND  # for a Logout's reply, and again for the last bytes to leave
RESEND_TIME = 10 * SECOND  # for a gap to start closing, before it is asked for again
LONGEST_INTERVAL = 300 * SECOND  # silence is judged by this where HeartBtInt is 0 or longer

MESSAGE_SIZE = MIB
GARBLED_BYTES = 64 * KIB  # with no well-framed message between
REJECTS_IN_A_ROW = 100
HELD_BYTES = 16 * MIB  # behind a gap
STORED_BYTES = 8 * MIB  # for resending
UNREAD_BYTES = 16 * MIB

MESSAGES_A_SECOND = 20_000
ADMIN_MESSAGES_A_SECOND = 1_000
RESEND_REQUESTS_A_SECOND = 20
LOG_LINES_A_SECOND = 10


class Allowance:
    """Counts uses, and allows only a fixed number of them in each second."""

    def __init__(self, each_second: int) -> None:
        self._each_second = each_second
        self._second = self._taken = 0

    def take(self, now: int) -> bool:
        if now // SECOND != self._second:
            self._second, self._taken = now // SECOND, 0
        self._taken += 1
        return self._taken <= self._each_second
