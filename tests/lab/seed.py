"""What an operator would have set up: the catalog, flavors, an image, an external network and members."""

import openstack

FLAVORS = {  # vCPUs, MB, GB
    "tiny": (1, 512, 1),
    "small": (1, 2048, 20),
    "medium": (2, 4096, 40),
    "diskless": (1, 2048, 0),
    "unplaceable": (4, 8192, 10_000_000),
}
_ENDPOINTS = {
    "glance": ("image", ""),
    "placement": ("placement", ""),
    "neutron": ("network", ""),
    "nova": ("compute", "/v2.1"),
}


def connect(lab, user):
    return openstack.connect(
        auth=lab.auth(user), region_name="RegionOne", load_yaml_config=False, load_envvars=False
    )


def add_user(lab, name, roles=("member",)):
    """A new project with one user, both of this name. Returns the project's id."""
    with connect(lab, "admin") as admin:
        identity = admin.identity
        project = identity.create_project(name=name, domain_id="default")
        user = identity.create_user(name=name, domain_id="default", password=lab.auth(name)["password"])
        for role in roles:
            identity.assign_project_role_to_user(project, user, next(identity.roles(name=role)))
        return project.id


def catalog(lab):
    add_user(lab, "service", roles=("admin", "service"))
    with connect(lab, "admin") as admin:
        for name, (kind, path) in _ENDPOINTS.items():
            admin.identity.create_endpoint(
                service_id=admin.identity.create_service(name=name, type=kind).id,
                interface="public",
                region_id="RegionOne",
                url=f"http://127.0.0.1:{lab.ports[name]}{path}",
            )


def offerings(lab):
    with connect(lab, "admin") as admin:
        for name, (vcpus, ram, disk) in FLAVORS.items():
            admin.compute.create_flavor(name=name, vcpus=vcpus, ram=ram, disk=disk)
        add_image(admin, "debian-12", visibility="public")
        public = admin.network.create_network(
            name="public",
            is_router_external=True,
            provider_network_type="flat",
            provider_physical_network="public",
        )
        admin.network.create_subnet(
            network_id=public.id, ip_version=4, cidr="203.0.113.0/24", is_dhcp_enabled=False
        )


def add_image(connection, name, **options):
    """The image is never booted."""
    return connection.image.create_image(
        name, data=bytes(4096), disk_format="raw", container_format="bare", allow_duplicates=True, **options
    )
