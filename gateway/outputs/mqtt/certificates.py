"""Certificates, published as `certify` stores them, so that no run ever waits for a broker."""

import asyncio
from decimal import Decimal
from pathlib import Path

import msgspec

from ...drivers.certify.certificate import JSON, Certificate
from ...logs import log
from .publisher import Publisher

_LOOK_SECONDS = 0.25


class NewCertificates:
    """Those that appear in `out`, or in its runs' folders, from now on."""

    def __init__(self, out: Path, publisher: Publisher) -> None:
        self._out, self._publisher = out, publisher
        self._seen = self._stored()

    def _stored(self) -> set[Path]:
        return {*self._out.glob(JSON), *self._out.glob(f"run-*/{JSON}")}

    def publish(self) -> None:
        for path in sorted(self._stored() - self._seen):
            self._seen.add(path)
            try:
                stored = msgspec.json.Decoder(Certificate, float_hook=Decimal).decode(
                    path.read_bytes()
                )
            except (OSError, msgspec.DecodeError) as error:
                log.warning(f"{path}: not published ({error}); use certify --capture with --mqtt")
            else:
                self._publisher.certificate(stored)

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            self.publish()
