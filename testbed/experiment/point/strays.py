"""Clients that lost their controller, and would add their views to the next point's."""

from testbed.deployment import Deployment
from testbed.progress import say
from testbed.transport.host import Host
from testbed.transport.remote import each


def end_strays(deployment: Deployment) -> None:
    def end(host: Host) -> None:
        answer = deployment.remote(host).run(deployment.python(host, "testbed.hosts.client.strays"))
        if answer.endswith(b"ended\n"):
            say(f"{host.name} still had a client of an earlier run, which is now ended.")

    each(end, deployment.hosts("client"))
