"""What kernels are built from: decorators, arrays, a hash table and single instructions."""

from .arrays import grown, joined, layout, opaque, record, selected, zeroed
from .decorators import Bytes, Record, Rows, by_reference, inline, inner, kernel

__all__ = ["Bytes", "Record", "Rows", "by_reference", "inline", "inner", "kernel"]
__all__ += ["grown", "joined", "layout", "opaque", "record", "selected", "zeroed"]
