"""The server under test, from the user's URLs and flags. Its secrets go only to the client hosts."""

import ipaddress
import re
import ssl
from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text
from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.load import Stream, Target
from testbed.hosts.hls.urls import parse_url

MOST_URLS = 1000
HIDDEN = "***"
_FILE_LIMIT_MB = 2
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([^\0\r\n]*)", re.ASCII)
_OUR_HEADERS = ("range", "content-length", "transfer-encoding", "accept-encoding")
_PINNED = re.compile(r"(\[[^]]+\]|[^:]+):(\d{1,5}):\[?([^]]+)\]?")
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def make_target(
    urls: Sequence[str],
    headers: Sequence[str] | Mapping[str, str] = (),
    allow_hosts: Sequence[str] = (),
    trust_hosts: Sequence[str] = (),
    resolve: Sequence[str] = (),
    ca_file: Path | None = None,
    keep_query: bool = False,
) -> Target:
    if not 1 <= len(urls) <= MOST_URLS:
        raise InputError(f"{len(urls):,} URLs were given. Give from 1 to {MOST_URLS:,}.")
    streams = [_stream(url.strip()) for url in urls]
    if keep_query and not any(parse_url(stream.url).query for stream in streams):
        raise InputError("--keep-query passes a URL's query on, and none has one. Drop it.")
    lines = (
        [f"{name}: {value}" for name, value in headers.items()] if isinstance(headers, Mapping) else headers
    )
    return Target(
        streams,
        [_header(line) for given in lines for line in _header_lines(given)],
        _hosts("--allow-host", allow_hosts),
        _hosts("--trust-host", trust_hosts),
        dict(map(_pinned, resolve)),
        _authorities(ca_file) if ca_file else None,
        keep_query,
    )


def shown_url(text: str) -> str:
    """It need not be a sound one."""
    return re.sub(r"[?#].*", "", re.sub(r"(?<=//)[^/]*@|^[^/]*@", "", text, count=1), flags=re.DOTALL)


def shown_header(text: str) -> str:
    found = _HEADER.match(text)
    return text if text.startswith("@") else f"{found[1]}: {HIDDEN}" if found else HIDDEN


def without_secrets(message: str, target: Target) -> str:
    """For words that a server had a part in, such as the path that it redirected to."""
    values = [value for name, value in target.headers if name.lower() not in ("host", "origin")]
    values += [parse_url(stream.url).query for stream in target.streams]
    for value in values:
        for word in re.findall(r"(?:^|[ =])([^ =&;?]{6,})(?![^ &;]*=[^=&; ])", value):
            message = message.replace(word, HIDDEN).replace(unquote(word), HIDDEN)
    return message


def _stream(text: str) -> Stream:
    try:
        url = parse_url(text)
    except RequestError as error:
        raise InputError(
            f"the URL {shown_url(text)[:200]!r} can't be played: {error.detail}. "
            "Give a playlist's whole URL, such as http://127.0.0.1:8080/video/master.m3u8."
        ) from None
    parts = urlsplit(text)
    login = parts.username is not None and f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    return Stream(url.shown + url.query, f"Basic {b64encode(login.encode()).decode()}" if login else None)


def _header_lines(given: str) -> list[str]:
    if not given.startswith("@"):
        return [given]
    return [line for line in read_text(Path(given[1:]), _FILE_LIMIT_MB).splitlines() if line.strip()]


def _header(line: str) -> tuple[str, str]:
    if not (found := _HEADER.fullmatch(line.strip())):
        raise InputError(
            "a --header is not one line of the form 'Name: value'. It is not shown, as it may be a secret."
        )
    if found[1].lower() in _OUR_HEADERS:
        raise InputError(f"--header {found[1]} is one that the viewers set themselves. Drop it.")
    return found[1], found[2].encode(errors="surrogateescape").decode("latin-1")


def _hosts(flag: str, given: Sequence[str]) -> list[str]:
    hosts = []
    for name in (name.strip() for names in given for name in names.split(",")):
        bare = f"[{name}]" if name.count(":") > 1 and "[" not in name and "/" not in name else name
        try:
            hosts.append(parse_url(bare if "://" in bare else f"http://{bare}").origin.host)
        except RequestError:
            raise InputError(
                f"{flag} is {shown_url(name)!r}. Give one host's name or address, such as cdn.example.com."
            ) from None
    return hosts


def _pinned(text: str) -> tuple[str, str]:
    try:
        if found := _PINNED.fullmatch(text.strip()):
            origin = parse_url(f"http://{found[1]}:{found[2]}").origin
            return f"{origin.host}:{origin.port}", str(ipaddress.ip_address(found[3]))
    except (RequestError, ValueError):
        pass
    raise InputError(
        f"--resolve is {text!r}. Write HOST:PORT:ADDRESS, such as cdn.example.com:443:127.0.0.1."
    )


def _authorities(path: Path) -> str:
    """Only the certificates: a key in the same file stays here."""
    certificates = "\n".join(_CERTIFICATE.findall(read_text(path, _FILE_LIMIT_MB)))
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificates)
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError(
            f"--ca-file {path} holds no sound certificate. Give a PEM file, with BEGIN CERTIFICATE in it."
        ) from None
    return certificates
