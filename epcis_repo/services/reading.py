"""A document's way from bytes to a capture that is ready to commit. It needs no database, and runs in a worker."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO

from epcis_repo.formats.policy import Tolerance
from epcis_repo.formats.xml.reader import DocumentReader
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.settings import MIB, Settings
from epcis_repo.store.batches import CaptureEncoder, EncodedCapture


@dataclass(frozen=True)
class Reading:
    """How to read a document."""

    tolerance: Tolerance
    max_bytes: int
    schema_dir: Path | None
    charset: str | None = None

    @classmethod
    def of(cls, settings: Settings, repair: bool | None = None, charset: str | None = None) -> "Reading":
        tolerance = Tolerance.of(strict=settings.strict, repair=settings.repair if repair is None else repair)
        return cls(tolerance, settings.max_document_mib * MIB, settings.schema_dir, charset)

    def load_schema(self) -> None:
        capture_schema(self.schema_dir)

    def read_upload(self, upload: bytes | Path) -> tuple[EncodedCapture, list[str]]:
        if isinstance(upload, bytes):
            return self.read(BytesIO(upload))
        overflow = upload.with_name("batches")
        overflow.write_bytes(b"")
        with upload.open("rb") as stream:
            return self.read(stream, overflow)

    def read(self, stream: IO[bytes], overflow: Path | None = None) -> tuple[EncodedCapture, list[str]]:
        """Returns the capture and its warnings."""
        reader = DocumentReader(stream, self.tolerance, self.max_bytes, self.charset, self.schema_dir)
        encoder = CaptureEncoder(overflow)
        for event in reader:
            try:
                encoder.add(event)
            except CaptureLimitError as error:
                raise CaptureLimitError(f"{reader.here(str(error))}.") from None
        return encoder.finish(reader.envelope), reader.warnings
