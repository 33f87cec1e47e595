"""A capture job, as JSON and as XML. It is only ever seen finished, since a capture is answered once it is durable."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from epcis_repo.formats.problems import Problem, problem_elements, problem_of
from epcis_repo.formats.xml.field_writer import DECLARATION, leaf
from epcis_repo.formats.xml.layout import XML_2
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.replies import Time
from epcis_repo.model.results import CaptureJob
from epcis_repo.model.times import format_utc


class JobReply(TypedDict):
    """A capture's outcome."""

    captureID: str
    running: bool
    success: bool
    captureErrorBehaviour: Literal["rollback", "proceed"]
    createdAt: Time
    finishedAt: Time
    errors: list[Problem]
    events: int
    warnings: tuple[str, ...]


def job_as_json(job: CaptureJob) -> JobReply:
    return {
        "captureID": job.capture_id,
        "running": False,
        "success": not job.errors,
        "captureErrorBehaviour": "proceed" if job.proceed else "rollback",
        "createdAt": format_utc(job.created_at),
        "finishedAt": format_utc(job.finished_at),
        "errors": [problem_of(ValidationError(error)) | {"title": "An event was left out"} for error in job.errors],
        "events": job.events,
        "warnings": job.warnings,
    }


def job_as_xml(job: CaptureJob) -> bytes:
    data: Mapping[str, Any] = job_as_json(job)
    content = "".join(leaf(name, data[name]) for name in ("captureErrorBehaviour", "createdAt", "finishedAt"))
    if errors := list(map(problem_elements, data["errors"])):
        content += f"<errors>{''.join(f'<error>{error}</error>' for error in errors)}</errors>"
    flags = f'captureID="{job.capture_id}" running="false" success="{str(data["success"]).lower()}"'
    start = f'<epcis:EPCISCaptureJob xmlns:epcis="{XML_2.namespace}" {flags}>'
    return f"{DECLARATION}{start}{content}</epcis:EPCISCaptureJob>".encode()
