"""The services' configuration files."""

import configparser

from tests.lab.install import HERE


def write_config(state, venv, service_auth, driver):
    values = {
        "STATE": state,
        "VENV": venv,
        "DRIVER": driver,
        "KEYSTONE": service_auth["auth_url"],
        "AUTH": "\n".join(f"{key} = {value}" for key, value in service_auth.items())
        + "\nauth_type = password",
    }
    common = HERE / "etc" / "common.conf"
    for template in set(common.parent.glob("*.conf")) - {common}:
        merged = configparser.RawConfigParser(default_section="none")
        for part in (common, template):
            text = part.read_text()
            for key, value in values.items():
                text = text.replace(f"@{key}@", str(value))
            merged.read_string(text)
        with open(state / "etc" / template.name, "w") as out:
            merged.write(out)
    _register_port_driver(state / "plugins")


def _register_port_driver(plugins):
    """Neutron finds drivers only through entry points."""
    info = plugins / "agentless-0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: agentless\nVersion: 0\n")
    (info / "entry_points.txt").write_text(
        "[neutron.ml2.mechanism_drivers]\nagentless = agentless:Agentless\n"
    )
