"""Telling delimited text that any CSV reader splits alike."""

from firmquote.codecs.jit import Bytes, inline, kernel

_LF, _CR, _SPACE, _QUOTE, _DELETE = b'\n\r "\x7f'


@kernel
def is_plain(text: Bytes, mark: int, width: int) -> bool:
    """Whether rows of ASCII have `width` cells, the first filled and none quoted or padded.

    The loop has no branch, so it is compiled to vector code.
    """
    wrong, marks, rows = _is_wrong(text[0], _LF, mark), 0, 0
    for at in range(1, len(text)):
        wrong |= _is_wrong(text[at], text[at - 1], mark)
        marks += text[at] == mark
        rows += text[at] == _LF
    return bool(not wrong and text[len(text) - 1] == _LF and marks == rows * (width - 1))


@inline
def _is_wrong(byte: int, before: int, mark: int) -> bool:
    ends, began = (byte == mark) | (byte == _LF) | (byte == _CR), (before == mark) | (before == _LF)
    is_odd = (byte == _QUOTE) | (byte >= _DELETE) | ((byte < _SPACE) & (not ends))
    is_padded = ((byte == _SPACE) & began) | (ends & (before == _SPACE))
    is_broken = (ends & (before == _LF)) | ((before == _CR) & (byte != _LF))
    return is_odd | is_padded | is_broken
