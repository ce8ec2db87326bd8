"""Between records and JMeter's result file, whose form `testbed.properties` and our test plans fix."""

import csv
from collections.abc import Iterator
from pathlib import Path

from testbed.hosts.client.protocol import ClientFailed
from testbed.hosts.client.records import INIT, MASTER, PLAYLIST, SEGMENT, RequestRecord, record_writer

COLUMNS = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,URL,view"
_LABELS = {MASTER: "master playlist", PLAYLIST: "media playlist", SEGMENT: "media segment"}
# By the label, less the name that BlazeMeter's sampler puts before it.
_KINDS_AND_TRACKS = {
    f"{word} {part}": (kind, track)
    for word, track in (("media", "video"), ("audio", "audio"), ("subtitles", "subtitles"))
    for part, kind in (("playlist", PLAYLIST), ("segment", SEGMENT), ("init segment", INIT))
} | {_LABELS[MASTER]: (MASTER, "video")}


def jtl_row(record: RequestRecord, url: str, epoch_s: float, speedup: float) -> tuple[object, ...]:
    """The request as JMeter would have written it, for tools that read only that."""
    began_ms = round(1000 * (epoch_s + record.began_s / speedup))
    elapsed_ms = round(1000 * (epoch_s + record.ended_s / speedup)) - began_ms
    answer = (record.status, record.error or "OK", f"view {record.view}", "false" if record.error else "true")
    return (began_ms, elapsed_ms, _LABELS[record.kind], *answer, record.bytes, url, record.view)


def write_records(results: Path, records: Path, epoch_s: float, speedup: float) -> None:
    """Turn JMeter's results into records. `epoch_s` is the start of the point, on this host's clock."""
    try:
        with record_writer(records) as write:
            for record in _records(results, epoch_s, speedup):
                write(record)
    except (OSError, KeyError, TypeError, ValueError, csv.Error) as error:
        raise ClientFailed(
            f"JMeter's results can't be used ({error!r}). See point/jmeter.log there."
        ) from None


def _records(results: Path, epoch_s: float, speedup: float) -> Iterator[RequestRecord]:
    with results.open(newline="", encoding="utf-8", errors="replace") as file:
        for row in csv.DictReader(file):
            kind, track = _KINDS_AND_TRACKS.get(row["label"].rpartition(" - ")[2], (None, ""))
            if kind is None or not row["view"].isdigit():
                continue
            began_s = (int(row["timeStamp"]) / 1000 - epoch_s) * speedup
            code, latency_ms = row["responseCode"], int(row.get("Latency") or 0)
            status = int(code) if code.isdigit() else 0
            yield RequestRecord(
                view=int(row["view"]),
                kind=kind,
                began_s=round(began_s, 6),
                first_byte_s=round(began_s + latency_ms / 1000 * speedup, 6) if status else None,
                ended_s=round(began_s + int(row["elapsed"]) / 1000 * speedup, 6),
                status=status,
                bytes=int(row["bytes"]),  # with the headers, which JMeter does not count apart
                error="" if row["success"] == "true" else row["responseMessage"] or f"HTTP {code}",
                track=track,
            )
