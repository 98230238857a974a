"""Whether a file that is no readable capture may still hold messages."""

import codecs
import re
from contextlib import closing
from pathlib import Path

from .decompress import pieces_of
from .encodings import log_encoding
from .likely_mapping import advice, likely_mapping
from .log_text import LOG_HEAD_BYTES

OTHER_COMPRESSION = rb"\A(\x02\x21\x4c\x18|\x1f\x9d|LZIP|\x89LZO|\xff\x06\0\0sNaPpY)"
_SAMPLE_BYTES = 64 << 10
_OVERLAP = 16  # longer than the start of a message in any encoding

_HARMLESS_START = re.compile(
    rb"""(?sx) %PDF- | \{\\rtf
    | PK\x03\x04 | \xd0\xcf\x11\xe0  # Office documents; other zip files are archives
    | \x89PNG | \xff\xd8\xff | GIF8[79]a | II\*\0 | MM\0\* | RIFF....WEBP | BM....\0\0\0\0
    | ....ftyp(heic|avif) | \0\0\x01\0[\x01-\x20]\0
    | \0\0\0\x01Bud1 | \0\x05\x16\x07 | b0VIM  # what macOS and Vim leave beside files
    """
)
_HARMLESS_NAME = re.compile(
    r"""(?ix) (^|/) (\.(git|hg|svn)/ | __pycache__/ | ~\$ | (readme|licen[cs]e)(\.txt)?$)
    | \.(md|rst|toml|cfg|ini|py|sh|sig|svg)$
    | (\.(seqnums|senderseqnums|targetseqnums|session|header)  # QuickFIX's stores
       | (^|[./])event(\.current|\.backup\.\d+)?\.log)
      ([.-][\d-]+)? (\.(gz|zst|bz2|xz|lz4))?$
    """
)
_CAPTURE_NAME = re.compile(
    r"""(?ix) \.(log|fix|body|pcap|pcapng|cap|erf|snoop|zip|tar|tgz|7z|rar|gpg|pgp|enc|age)
    ([._-]?\d[\d._-]*)? (\.(gz|zst|bz2|xz|lz4))?$"""
)
_EQUALS = rb"(?:=|\\u003[dD]|&#61;|%3[dD])"
_LIKE_FIX = (
    rb"8=FIXT?\.\d\.\d.{0,12}?\d=",
    rb"35=\w{1,2}\W.{0,200}?(49|52|56)=",
    rb"(SendingTime|\"52\").{1,20}?\d{8}-\d\d:",  # a message printed field by field
    rb"<FIXML",
)
_CONVERT = "convert it to a FIX log, a packet capture or an event table"
# The first row whose pattern is found gives the cause and the cure.
_BY_CONTENT = {
    OTHER_COMPRESSION: "its compression is not gzip, zstd, bzip2, xz or framed lz4; decompress it",
    rb"\A(Salted__|age-encryption\.org|-----BEGIN (PGP MESSAGE|AGE ENCRYPTED))": (
        "it is encrypted; decrypt it"
    ),
    rb"\A(snoop\0|GMBU|XCP\0)": (
        "it is a packet capture of another format; save it as pcap or pcapng"
    ),
    rb"\APAR1": "it is a table with no time and kind columns; say what it holds under [[tables]]",
    b"|".join(_LIKE_FIX).replace(b"=", _EQUALS): (
        "it holds FIX that cannot be framed; give the messages as they were sent"
    ),
    rb"(?i)\A(?=[^\n]*[,;\t|])(?=[^\n]*time)(?=[^\n]*bid)(?=[^\n]*(ask|offer))": (
        "it is a table of quotes with no time and kind columns; name its columns under [[tables]]"
    ),
    rb"[\0\x02-\x06\x0e-\x19]": f"it is binary data of no known format; {_CONVERT}",
}


def why_unread(name: str, path: Path, head: bytes) -> str | None:
    """The cause and the cure, or None for a harmless file. `head` was searched for messages."""
    if _HARMLESS_NAME.search(name):
        return None
    if likely := likely_mapping(path, name):
        return f"it is a table of quotes or trades in columns of its own; {advice(likely)}"
    if _HARMLESS_START.match(head):
        return None
    sample = head.lstrip()[:_SAMPLE_BYTES]
    if sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        sample = sample.decode("utf-16", "replace").encode()
    for pattern, cause in _BY_CONTENT.items():
        if re.search(pattern, sample, re.DOTALL):
            return cause
    if len(head) >= LOG_HEAD_BYTES and _holds_a_message(path):
        return f"its first message is over {LOG_HEAD_BYTES >> 20} MiB in; remove what comes before"
    if sample.removeprefix(codecs.BOM_UTF8).strip() and _CAPTURE_NAME.search(name):
        return f"it is named like a capture, and no message was found in it; {_CONVERT}"
    return None


def _holds_a_message(path: Path) -> bool:
    end = b""
    with closing(pieces_of(path, LOG_HEAD_BYTES)) as pieces:
        for piece, _ in pieces:
            if log_encoding(end + piece):
                return True
            end = bytes(piece[-_OVERLAP:])
    return False
