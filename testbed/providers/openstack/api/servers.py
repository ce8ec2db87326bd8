"""Waiting, with a deadline, for VMs to come up or to go."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from testbed.errors import Failure
from testbed.providers.openstack.api.cloud import Cloud, in_parallel

_FIRST_POLL_S, _LONGEST_POLL_S = 0.3, 5.0
_DELETE_TIMEOUT_S = 600
_PARKED = ("PAUSED", "SUSPENDED", "SHELVED", "SHELVED_OFFLOADED", "RESCUE", "VERIFY_RESIZE")

Progress = Callable[[str], None]


def await_active(cloud: Cloud, servers: dict[str, Any], timeout_s: float, progress: Progress) -> None:
    """`servers` is by host name."""
    waiting = {host: server for host, server in servers.items() if server.status != "ACTIVE"}
    for _ in _polls(timeout_s):
        fetched = in_parallel(partial(fetch_server, cloud), [each.id for each in waiting.values()])
        now = dict(zip(waiting, fetched, strict=True))
        _check_coming_up(now)
        waiting = {host: server for host, server in now.items() if server.status != "ACTIVE"}
        if not waiting:
            return
        progress(f"{len(servers) - len(waiting)} of {len(servers)} VMs are up")
    late = ", ".join(f"{host} ({server.status})" for host, server in waiting.items())
    raise Failure(f"Not up after {timeout_s:g} s: VM {late}. On a slow cloud, raise provider.boot_timeout_s.")


def _check_coming_up(servers: dict[str, Any]) -> None:
    for host, server in servers.items():
        if server is None:
            raise Failure(f"VM {host} was deleted while it was starting.")
        if server.status == "ERROR":
            raise Failure(f"VM {host} ended in ERROR. The cloud says: {_fault(server)}.")
        if server.status in _PARKED and server.task_state is None:
            raise Failure(f"VM {host} ({server.id}) is {server.status}. Bring it back, or delete it.")


def await_gone(cloud: Cloud, servers: list[Any]) -> None:
    for _ in _polls(_DELETE_TIMEOUT_S):
        now = in_parallel(partial(fetch_server, cloud), [each.id for each in servers])
        servers = [
            each for each in now if each is not None and each.status not in ("DELETED", "SOFT_DELETED")
        ]
        if not servers:
            return
    late = ", ".join(f"{each.name or each.id} ({each.status}: {_fault(each)})" for each in servers)
    raise Failure(f"Not deleted after {_DELETE_TIMEOUT_S} s: VM {late}.")


def _fault(server: Any) -> str:
    return " ".join((server.fault or {}).get("message", "no reason").split()).rstrip(".")


def fetch_server(cloud: Cloud, server_id: str) -> Any:
    return cloud.fetch(f"server {server_id}", lambda: cloud.compute.get_server(server_id))


def _polls(timeout_s: float) -> Iterator[None]:
    began = time.monotonic()
    yield
    while (waited := time.monotonic() - began) < timeout_s:
        time.sleep(min(_FIRST_POLL_S + waited / 10, _LONGEST_POLL_S, timeout_s - waited))
        yield
