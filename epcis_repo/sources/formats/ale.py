"""ECReports, as the Application Level Events standard has them, in its versions 1.0 and 1.1."""

from datetime import datetime, timedelta

from epcis_repo.formats.decoding import unreadable
from epcis_repo.formats.xml.names import Element
from epcis_repo.formats.xml.parsing import parse_whole
from epcis_repo.sources.formats.identifiers import scanned
from epcis_repo.sources.formats.times import moment_in
from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Contents, Read

_MOST_QUIET_TIMES = 100  # that one member's sighting is taken to last
_FORMS = ("{*}epc", "{*}tag", "{*}rawHex", "{*}rawDecimal", ".//{*}field[@name='epc']/{*}value")


def read_ale(body: bytes, source: Source, contents: Contents, most_bytes: int) -> None:
    """In a SOAP call the reports have another name, so they are known by their attributes."""
    root = parse_whole(body, most_bytes)
    cycles = [each for each in root.iter("{*}ECReports", "{*}reports") if "date" in each.attrib]
    if not cycles:
        raise unreadable("it holds no ECReports with a date")
    for cycle in cycles:
        sets = {x.get("reportName"): x.find("{*}reportSet") for x in cycle.iterfind(".//{*}reportSpec")}
        for report in cycle.iterfind("{*}reports/{*}report"):
            name = report.get("reportName", "")
            if not _lists_departures(name, sets.get(name)):
                _read_report(report, cycle.get("date", ""), source, contents)


def _lists_departures(name: str, report_set: Element | None) -> bool:
    """Only the ECSpec says so for sure, and that is seldom sent along."""
    if report_set is None:
        return "deletion" in name.lower()
    return report_set.get("set") == "DELETIONS"


def _read_report(report: Element, end_of_cycle: str, source: Source, contents: Contents) -> None:
    members = report.findall("{*}group/{*}groupList/{*}member")
    if not members and any(_text(each, "{*}count").strip("0") for each in report.iterfind(".//{*}groupCount")):
        contents.fault(f"line {report.sourceline}", "the report only counts its tags. Set includeEPC in the ECSpec")
    for member in members:
        try:
            contents.reads += _reads_of(member, report.get("reportName", ""), end_of_cycle, source)
        except ValueError as error:
            contents.fault(f"line {member.sourceline}", error)


def _reads_of(member: Element, report_name: str, end_of_cycle: str, source: Source) -> list[Read]:
    """The antenna is the logical reader, where the source lists that, and else the report."""
    written = next(filter(None, (_text(member, form) for form in _FORMS)), None)
    if written is None:
        raise ValueError("the member has none of epc, tag, rawHex and rawDecimal")
    readers = [(each.text or "").strip() for each in member.iterfind(".//{*}readerName")]
    antennas = [each for each in readers if each in source.antennas] or [report_name]
    time = moment_in(_text(member, ".//{*}firstSightingTime") or end_of_cycle.strip(), source)
    last = moment_in(_text(member, ".//{*}lastSightingTime") or time.isoformat(), source)
    times = _from_first_to_last(time, last, timedelta(seconds=source.quiet_seconds))
    return [Read(scanned(written), moment, each) for each in antennas for moment in times]


def _from_first_to_last(first: datetime, last: datetime, quiet: timedelta) -> list[datetime]:
    """The tag counts as there all that time."""
    steps = min((last - first) // quiet, _MOST_QUIET_TIMES)
    times = [first + step * quiet for step in range(max(steps, 0) + 1)]
    if steps < _MOST_QUIET_TIMES and last > times[-1]:
        times.append(last)
    return times


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
