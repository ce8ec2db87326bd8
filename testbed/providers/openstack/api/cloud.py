"""A signed-in connection whose calls outlast a passing fault, and otherwise fail with one clear message."""

import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from keystoneauth1 import exceptions as auth_errors
from openstack import exceptions as sdk_errors
from openstack.config.cloud_region import CloudRegion
from openstack.connection import Connection
from requests import RequestException

from optimizer.inputs.errors import InputError
from testbed.errors import Failure

T = TypeVar("T")
R = TypeVar("R")

RETRY_PAUSES_S = (0.5, 1, 2, 4, 8, 16)
_PARALLEL_CALLS = 8
_OLDEST_COMPUTE = (2, 52)
_CLOUD_ERRORS = (sdk_errors.SDKException, auth_errors.ClientException, RequestException)
_NO_ANSWER = (
    auth_errors.ConnectionError,
    auth_errors.DiscoveryFailure,
    sdk_errors.ServiceDiscoveryException,
    RequestException,
)


class CloudError(Failure):
    """A call failed. `status` is the HTTP status, where the cloud answered."""

    def __init__(self, action: str, error: Exception) -> None:
        self.status: int | None = getattr(error, "status_code", None) or getattr(error, "http_status", None)
        self.may_pass = _may_pass(error, self.status)
        text = re.sub(r"<[^>]*>", " ", str(getattr(error, "details", None) or error))
        code = f" (HTTP {self.status})" if self.status and "(HTTP" not in text else ""
        super().__init__(f"OpenStack could not {action}: {_shortened(' '.join(text.split()))}{code}")


def _shortened(text: str) -> str:
    """Nova quotes the whole request that it refuses, and gives its reason after that."""
    return text if len(text) <= 600 else f"{text[:250]} [...] {text[-350:]}"


def _may_pass(error: Exception, status: int | None) -> bool:
    if status is None:
        return isinstance(error, _NO_ANSWER) and not isinstance(error, auth_errors.SSLError)
    if status == 401:
        # The SDK renews an expired token for only one of the threads that meet it. A refusal by Keystone
        # is of another class, and repeating that could lock the account.
        return isinstance(error, sdk_errors.HttpException)
    return (status >= 500 and status != 501) or status in (408, 429)


class Cloud:
    def __init__(self, credentials: CloudRegion) -> None:
        self._region = credentials
        self.entry = None if self._region.name == "envvars" else self._region.name
        self.region = self._region.region_name or None
        self.project_id, self.user_id = self._sign_in()
        self.compute: Any = self.service("compute")
        self.network: Any = self.service("network")

    def _sign_in(self) -> tuple[str, str]:
        session = self._region.get_session()
        source = f"cloud {self.entry!r}" if self.entry else "the OS_* variables"
        try:
            project_id = self.call(f"sign in with {source}", session.get_project_id)
        except CloudError as error:
            if error.status not in (400, 401, 403, 404):
                raise
            advice = "Check the user, password, project and domains, or the application credential."
            if "kerb" in str(self._region.config.get("auth_type")):
                advice = "Get a ticket with `kinit`, and check the project."
            raise InputError(f"{error} {advice}") from None
        if project_id is None:
            raise InputError(f"No project is named in {source}. Add project_name or project_id.")
        return project_id, str(session.get_user_id())

    def service(self, kind: str) -> Any:
        """Strict, so that a fault during version discovery is retried and not taken for an old service."""
        return self.call(
            f"reach its {kind} service",
            lambda: getattr(Connection(config=self._region, strict_proxies=True), kind.replace("-", "_")),
        )

    def check_release(self) -> None:
        """Tags on a new server came with this microversion, after all else that `deploy` uses."""
        endpoint = self.call("read the compute version", self.compute.get_endpoint_data)
        newest = endpoint.max_microversion or (2, 0)
        if newest < _OLDEST_COMPUTE:
            raise InputError(
                f"This cloud's compute API ends at microversion {newest[0]}.{newest[1]}, and testbed needs "
                '2.52 (OpenStack Pike). Make the VMs yourself, and list them with provider.kind = "ssh".'
            )

    def offers(self, kind: str) -> bool:
        try:
            return bool(self._region.get_endpoint_from_catalog(kind))
        except auth_errors.EndpointNotFound:
            return False

    def call(self, action: str, request: Callable[[], T]) -> T:
        """Make a request that is safe to repeat."""
        pauses = iter(RETRY_PAUSES_S)
        while True:
            try:
                return request()
            except _CLOUD_ERRORS as error:
                failure = CloudError(action, error)
            pause = next(pauses, None)
            if pause is None or not failure.may_pass:
                raise failure
            time.sleep(pause)

    def listing(self, what: str, request: Callable[..., Iterable[T]], **filters: Any) -> list[T]:
        return self.call(f"list {what}", lambda: list(request(**filters)))

    def fetch(self, what: str, request: Callable[[], T]) -> T | None:
        """None if there is no such thing."""
        try:
            return self.call(f"read {what}", request)
        except CloudError as error:
            if error.status == 404:
                return None
            raise

    def create(self, what: str, request: Callable[[], T], find: Callable[[], T | None]) -> T:
        """Make something once. A failed request may still have worked, so each retry first looks for it."""
        tried = False

        def attempt() -> T:
            nonlocal tried
            if tried and (made := find()) is not None:
                return made
            tried = True
            try:
                return request()
            except sdk_errors.ConflictException:
                if (made := find()) is None:
                    raise
                return made

        return self.call(f"make {what}", attempt)


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """After an error or Ctrl-C, calls under way finish and no more start."""
    pool = ThreadPoolExecutor(_PARALLEL_CALLS)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
