"""The stored settings that a report computes with. The rest may be another release's."""

from pathlib import Path

import msgspec

from firmquote.configs.errors import InputError
from firmquote.replay.duty.month import Terms
from ..results.files import MANIFEST
from ..results.manifest import Manifest


def read_terms(out: Path, manifest: Manifest) -> Terms:
    try:
        return msgspec.convert(manifest.settings, Terms)
    except msgspec.ValidationError as error:
        path = out / str(manifest.date) / MANIFEST
        raise InputError(f"{path}: bad settings ({error}); replay that day again") from None
