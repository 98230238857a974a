"""Telling apart two sessions that share their CompIDs, by the SubIDs that each logged on with.

On most sessions a SubID is only a badge. So a connection goes by its plain name, unless it logs on
while that name is in use with other SubIDs.
"""

from firmquote.codecs.events import NONE, Flag, Kind
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import find, store
from .window import Window, same_day


@inner
def session_of(window: Window, head: Record) -> int:
    """The connection that a message belongs to. With other SubIDs or none, it is its file's."""
    plain = window.connections[head.connection].plain or head.connection
    if head.kind == Kind.LOGON and not head.flags & Flag.RESENT:
        _log_on(window, head, plain)
    if not window.connections[plain].is_shared:
        return int(plain)
    own = window.connections[head.connection].session if head.connection != plain else NONE
    return int(own or find(window.sessions, head.source, plain) or plain)


@inner
def _log_on(window: Window, head: Record, plain: int) -> None:
    named, shared = window.connections[head.connection], window.connections[plain]
    other_way = window.connections[shared.peer]
    if head.connection == plain:
        shared.holder = shared.holder or plain
        return
    is_taken = shared.holder != NONE and shared.holder != head.connection
    is_taken &= same_day(shared.last_sent, head.time)
    if is_taken and shared.logged_on > max(shared.logged_out, other_way.logged_out):
        shared.is_shared = other_way.is_shared = True
        named.session, window.connections[named.peer].session = head.connection, named.peer
    if named.session != head.connection:
        named.session, shared.holder = plain, head.connection
    store(window.sessions, head.source, plain, named.session)
    store(window.sessions, head.source, shared.peer, window.connections[named.session].peer)
