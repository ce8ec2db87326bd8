"""JMeter's XML results, as the same blocks of text cells that its CSV gives."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

import pandas as pd

from analysis.readers.jtl.labels import TRANSACTION, RequestKind, label_kind
from optimizer.inputs.delimited import open_text
from optimizer.inputs.errors import InputError

_ATTRIBUTES = {
    "ts": "timestamp",
    "t": "elapsed",
    "lb": "label",
    "tn": "threadname",
    "s": "success",
    "rc": "responsecode",
    "rm": "responsemessage",
    "hn": "hostname",
    "view": "view",
    "session": "session",
}
_SAMPLES = ("httpSample", "sample")
_CONTROL = re.compile(r"&#(x1?[0-9a-fA-F]|[12]?[0-9]|3[01]);")
_BLOCK_ROWS = 100_000
_LINE_CHARS = 1 << 20


class XmlRows:
    """The samples in frames indexed by row, which here is a sample's place in the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._open: list[dict[str, str]] = []
        self._closed: list[dict[str, str]] = []
        self._in_url = False
        self._count = 0
        self.ends_mid_row = False

    def __iter__(self) -> Iterator[pd.DataFrame]:
        parser, lines_before = None, 0
        with open_text(self._path) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LINE_CHARS), "")):
                # A second run into the same file starts a new document, even in the middle of a line.
                rest, declaration, document = line.partition("<?xml ")
                if parser is not None:
                    self._feed(parser, rest, lines_before)
                if declaration or (parser is None and line.strip()):
                    parser, lines_before = self._new_parser(), number
                    self._feed(parser, declaration + document or line, lines_before)
                if len(self._closed) >= _BLOCK_ROWS:
                    yield self._take_block()
        if self._closed:
            yield self._take_block()

    def _new_parser(self) -> expat.XMLParserType:
        self._open, self._in_url = [], False
        parser = expat.ParserCreate("utf-8")  # the text is decoded already, whatever it declares
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = self._refuse_entity
        return parser

    def _feed(self, parser: expat.XMLParserType, text: str, lines_before: int) -> None:
        if "&#" in text:  # JMeter writes references to control characters, which XML 1.0 forbids
            text = _CONTROL.sub(" ", text)
        try:
            parser.Parse(text.encode())
        except expat.ExpatError as error:
            where = f"{self._path}, line {lines_before + error.lineno}"
            raise InputError(f"{where}: not valid XML ({expat.ErrorString(error.code)}).") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.ends_mid_row = True
        self._in_url = tag == "java.net.URL" and bool(self._open)
        if tag in _SAMPLES:
            self._open.append(
                {name: attributes[key] for key, name in _ATTRIBUTES.items() if attributes.get(key)}
            )

    def _text(self, text: str) -> None:
        if self._in_url:
            self._open[-1]["url"] = self._open[-1].get("url", "") + text

    def _end(self, tag: str) -> None:
        self._in_url = False
        if tag == "testResults":
            self.ends_mid_row = False
        elif tag in _SAMPLES:
            sample = self._open.pop()
            if not (self._open and _is_request(self._open[-1])):
                self._closed.append(sample)

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self._path} declares XML entities, which JMeter's results never do.")

    def _take_block(self) -> pd.DataFrame:
        block = pd.DataFrame(self._closed, dtype=object)
        block.index += self._count + 1
        self._count += len(block)
        self._closed = []
        return block


def _is_request(sample: dict[str, str]) -> bool:
    """Whether the samples inside this one are only its redirects, and not a transaction's requests."""
    grouping = sample.get("responsemessage", "").startswith(TRANSACTION)
    return not grouping and label_kind(sample.get("label", "")) != RequestKind.OTHER
