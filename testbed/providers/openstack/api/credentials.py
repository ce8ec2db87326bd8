"""Finding the user's credentials as every OpenStack tool does: in clouds.yaml or in OS_* variables."""

import getpass
import logging
import os
import re
import sys
import warnings
from traceback import format_exc

from keystoneauth1.exceptions import ClientException
from openstack.config import OpenStackConfig
from openstack.config.cloud_region import CloudRegion
from openstack.exceptions import ConfigException

from optimizer.inputs.errors import InputError, suggestion
from testbed.progress import no_heartbeat, say
from testbed.scenario.openstack import OpenStackSettings

_REQUEST_TIMEOUT_S = 120
_PIN = re.compile(r"(compute|image|volume|block_storage)_(api_version|default_microversion)")
_WHERE = (
    "Set provider.cloud to an entry of clouds.yaml (in this folder or ~/.config/openstack), "
    "or omit it and source the project's RC file."
)


def load_credentials(settings: OpenStackSettings, last_entry: str | None) -> CloudRegion:
    _silence_sdk()
    try:
        config = OpenStackConfig(app_name="testbed", pw_func=_ask_password)
        region = config.get_one(_entry(config, settings.cloud, last_entry), region_name=settings.region)
    except (ConfigException, ClientException) as error:
        raise InputError(f"The OpenStack credentials cannot be used: {error}. {_WHERE}") from None
    except ImportError as error:
        raise InputError(_lacking(error)) from None
    except (AttributeError, TypeError):
        raise InputError(
            "clouds.yaml is not laid out as clouds: NAME: auth: ... Compare it with the dashboard's download."
        ) from None
    region.config["api_timeout"] = region.config.get("api_timeout") or _REQUEST_TIMEOUT_S
    _unpin_versions(region)
    _check_certificates(region)
    return region


def _lacking(error: ImportError) -> str:
    """Kerberos, SAML and OAuth sign in through libraries that keystoneauth leaves optional."""
    extra = re.search(r"kerberos|saml2|oauth1", format_exc())
    package = f"'keystoneauth1[{extra[0]}]'" if extra else error.name
    return (
        "The auth_type of the OpenStack credentials needs a library that is not installed. "
        f"Run `{sys.executable} -m pip install {package}`, or sign in with an application credential."
    )


def _unpin_versions(region: CloudRegion) -> None:
    """A version that was pinned for other tools may lack what we use. The SDK then agrees on one itself."""
    for key, value in list(region.config.items()):
        if value and _PIN.fullmatch(key):
            del region.config[key]
            if "." in str(value):
                say(f"The credentials pin {key} to {value}. testbed lets the SDK choose instead.")


def _check_certificates(region: CloudRegion) -> None:
    for key in ("cacert", "cert", "key"):
        if (path := region.config.get(key)) and not os.path.exists(os.path.expanduser(path)):
            raise InputError(f"The OpenStack credentials give {path} as `{key}`, but there is no such file.")


def _entry(config: OpenStackConfig, named: str | None, last: str | None) -> str:
    """`last` serves a deployment that was made under OS_CLOUD, in a shell that no longer sets it."""
    name = named or os.environ.get("OS_CLOUD")
    if not name and "OS_AUTH_URL" in os.environ:
        return str(config.envvar_key)
    known = [each for each in config.get_cloud_names() if each not in ("defaults", config.envvar_key)]
    name = name or last or (known[0] if len(known) == 1 else None)
    if name and name in known:
        return name
    if not known:
        raise InputError(
            f"No OpenStack credentials were found{f' for cloud {name!r}' if name else ''}: there is no "
            f"clouds.yaml with an entry, or it is not valid YAML in UTF-8. {_WHERE}"
        )
    if name:
        where = config.config_filename or "clouds.yaml"
        raise InputError(f"provider.cloud: {where} has no entry {name!r}. {suggestion(name, known)}")
    raise InputError(f"Set provider.cloud to an entry of {config.config_filename}: {', '.join(known)}.")


def _ask_password(prompt: str | None = None) -> str:
    """The clouds.yaml that a dashboard offers has no password in it."""
    if password := os.environ.get("OS_PASSWORD"):
        return password
    if sys.stdin.isatty():
        with no_heartbeat():
            return getpass.getpass(f"OpenStack {prompt}")
    raise InputError("The OpenStack credentials have no password. Put it in clouds.yaml or in OS_PASSWORD.")


def _silence_sdk() -> None:
    """Its warnings repeat our errors, and the one for a malformed clouds.yaml can quote a password."""
    warnings.filterwarnings("ignore", module=r"(openstack|keystoneauth1)\b")
    for name in ("openstack", "keystoneauth"):
        logging.getLogger(name).setLevel(logging.ERROR)
