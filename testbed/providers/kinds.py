"""The providers, by the `kind` that a scenario names. Each is imported only when it is used."""

import pkgutil
from typing import Any

from testbed.providers.base import Ledger, Provider
from testbed.scenario.providers import ProviderSettings

_CLASSES = {
    "local": "local:LocalProvider",
    "netns": "netns:NetnsProvider",
    "ssh": "ssh:SshProvider",
    "openstack": "openstack.provider:OpenStackProvider",
}


def provider_for(settings: ProviderSettings, state: Ledger) -> Provider[Any]:
    return pkgutil.resolve_name(f"testbed.providers.{_CLASSES[settings.kind]}")(settings, state)
