"""The security group's rules: anything between the hosts, and from outside only SSH."""

from typing import Any, NamedTuple

from testbed.providers.openstack.api.cloud import Cloud

_SSH_PORT = 22
_ANYWHERE = "0.0.0.0/0"


class Rule(NamedTuple):
    direction: str
    ethertype: str = "IPv4"
    protocol: str | None = None
    port_range_min: int | None = None
    port_range_max: int | None = None
    remote_ip_prefix: str | None = None
    remote_group_id: str | None = None


def set_rules(cloud: Cloud, group: Any, ssh_from: list[str]) -> None:
    wanted = {
        Rule("egress", remote_ip_prefix=_ANYWHERE),
        Rule("ingress", remote_group_id=group.id),
        *(Rule("ingress", "IPv4", "tcp", _SSH_PORT, _SSH_PORT, source) for source in ssh_from),
    }

    def bring_in_line() -> None:
        listed = cloud.network.get_security_group(group.id).security_group_rules
        present = {_as_rule(each): each["id"] for each in listed}
        for rule in present.keys() - wanted:
            if rule.direction == "ingress":
                cloud.network.delete_security_group_rule(present[rule])
        for rule in wanted - present.keys():
            fields = {key: value for key, value in rule._asdict().items() if value is not None}
            cloud.network.create_security_group_rule(security_group_id=group.id, **fields)

    cloud.call("set the security group's rules", bring_in_line)


def _as_rule(listed: dict[str, Any]) -> Rule:
    rule = Rule(*(listed[field] for field in Rule._fields))
    return (
        rule if rule.remote_ip_prefix or rule.remote_group_id else rule._replace(remote_ip_prefix=_ANYWHERE)
    )
