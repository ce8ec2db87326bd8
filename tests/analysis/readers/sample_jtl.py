"""JTLs for tests, written as JMeter writes them."""

import csv
import io
from xml.sax.saxutils import escape, quoteattr

COLUMNS = [
    "timeStamp",
    "elapsed",
    "label",
    "responseCode",
    "responseMessage",
    "threadName",
    "dataType",
    "success",
    "failureMessage",
    "bytes",
    "sentBytes",
    "grpThreads",
    "allThreads",
    "URL",
    "Latency",
    "IdleTime",
    "Connect",
]
EPOCH_MS = 1_738_332_309_123
LABELS = ("master playlist", "media playlist", "media segment")
XML_NAMES = {"timeStamp": "ts", "elapsed": "t", "label": "lb", "threadName": "tn", "success": "s"}


def request(start_ms, elapsed, label, thread=1, url="", ok=True, message="OK"):
    row = dict.fromkeys(COLUMNS, 0) | {"dataType": "bin", "failureMessage": ""}
    return row | {
        "timeStamp": EPOCH_MS + start_ms,
        "elapsed": elapsed,
        "label": label,
        "responseCode": 200 if ok else 404,
        "responseMessage": message,
        "threadName": f"viewers 1-{thread}",
        "success": str(ok).lower(),
        "URL": f"http://127.0.0.1/{url}",
    }


def view(start_ms, segment_ms, thread=1, labels=LABELS, video="a"):
    """Two playlists that take 100 ms together, then the segments back to back."""
    rows = [
        request(start_ms, 73, labels[0], thread, f"{video}/index.m3u8"),
        request(start_ms + 73, 27, labels[1], thread, f"{video}/720p.m3u8"),
    ]
    now = start_ms + 100
    for number, elapsed in enumerate(segment_ms):
        rows.append(request(now, elapsed, labels[2], thread, f"{video}/{number}.ts"))
        now += elapsed
    return rows


def three_views(labels=LABELS):
    """With 2 s segments and start-up, they stall for STALLS_S."""
    rows = [
        *view(0, [2903, 1511, 3007, 251], 1, labels),
        *view(517, [411, 389, 1203, 677], 2, labels),
        *view(9001, [1009, 4213, 2101, 307], 1, labels),
    ]
    return in_order_of_completion(rows)


STALLS_S = [1.521, 0.0, 1.423]


def in_order_of_completion(rows):
    return sorted(rows, key=lambda row: row["timeStamp"] + row["elapsed"])


def stamped_at_end(rows):
    return [row | {"timeStamp": row["timeStamp"] + row["elapsed"]} for row in rows]


def as_csv(rows, without=(), header=True, **dialect):
    text = io.StringIO()
    columns = [name for name in rows[0] if name not in without]
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n", **dialect)
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def element(row, inside="", tag="httpSample"):
    names = XML_NAMES | {"responseMessage": "rm"}
    attributes = " ".join(f"{short}={quoteattr(str(row[name]))}" for name, short in names.items())
    return f"<{tag} {attributes}>\n{inside}  <java.net.URL>{escape(row['URL'])}</java.net.URL>\n</{tag}>\n"


def as_xml(elements):
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    return f'{declaration}\n<testResults version="1.2">\n{"".join(elements)}</testResults>\n'
