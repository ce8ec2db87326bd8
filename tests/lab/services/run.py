"""Runs one OpenStack service, or one of its management commands, on loopback only.

run.py STATE serve keystone|glance|placement|neutron|nova PORT
run.py STATE neutron-schema
run.py STATE use-wal
run.py STATE tool nova-manage ARGS...
"""

import functools
import gc
import glob
import importlib
import os
import runpy
import socket
import sqlite3
import sys
import traceback

HERE = os.path.dirname(os.path.abspath(__file__))
STATE, ACTION, *ARGS = sys.argv[1:]
ETC = os.path.join(STATE, "etc")


def loopback_only(event, args):
    """Refuse, and record, any Python-level use of an address other than loopback."""
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        if args[0].family not in (socket.AF_INET, socket.AF_INET6):
            return
        host = args[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = args[0]
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost"):
        with open(os.path.join(STATE, "log", "refused.log"), "a") as log:
            print(ACTION, ARGS[:1], event, host, file=log)
        raise PermissionError(f"loopback only: {event} {host}")


def isolate():
    sys.addaudithook(loopback_only)
    socket.getfqdn = lambda name="": "localhost"
    # Option defaults call these on import, and they connect() a UDP socket to an outside address.
    from oslo_utils import netutils

    netutils.get_my_ipv4 = lambda: "127.0.0.1"
    netutils.get_my_ipv6 = lambda: "::1"


def queue_sqlite_writers():
    """Make writers take the lock up front. After oslo.db's plain BEGIN, a transaction that reads and
    then writes fails at once with "database is locked", whatever the timeout. This patches a private
    method, so check it when the pins change."""
    import sqlalchemy
    from oslo_db.sqlalchemy import enginefacade

    create = enginefacade._TransactionFactory._create_session

    def create_session(self, mode, bind=None):
        session = create(self, mode, bind)
        if mode is enginefacade._WRITER and bind is None:
            session.bind = session.bind.execution_options(writer=True)
        return session

    enginefacade._TransactionFactory._create_session = create_session

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "before_cursor_execute", retval=True)
    def begin_immediate(conn, cursor, statement, parameters, context, executemany):
        if statement == "BEGIN" and conn.get_execution_options().get("writer"):
            statement = "BEGIN IMMEDIATE"
        return statement, parameters


def keep_compiled_queries():
    """Nova and Neutron have more than the 500 that SQLAlchemy keeps by default."""
    import sqlalchemy

    sqlalchemy.create_engine = functools.partial(sqlalchemy.create_engine, query_cache_size=10_000)


def start_nova_services():
    """Conductor, scheduler and compute as threads of the API process, sharing the fake:/ bus."""
    import nova.virt
    from nova import context, service
    from nova.compute import rpcapi as compute
    from nova.conductor import rpcapi as conductor
    from nova.objects import host_mapping
    from nova.scheduler import rpcapi as scheduler

    nova.virt.__path__.append(HERE)  # compute_driver is looked up under nova.virt
    started = [
        service.Service.create(binary="nova-conductor", topic=conductor.RPC_TOPIC),
        service.Service.create(binary="nova-scheduler", topic=scheduler.RPC_TOPIC),
    ]
    for each in started:
        each.start()
    node = service.Service.create(
        binary="nova-compute", topic=compute.RPC_TOPIC, topic_alt=compute.RPC_TOPIC_ALT
    )
    node.start()
    host_mapping.discover_hosts(context.get_admin_context())


def serve(name, port):
    sys.argv = [name]
    os.environ.update(
        {
            f"OS_{name.upper()}_CONFIG_DIR": ETC,
            "OS_NEUTRON_CONFIG_FILES": "neutron.conf",
            "OS_NOVA_CONFIG_FILES": f"{sys.prefix}/etc/nova/api-paste.ini;nova.conf",
            "ASGI_WORKERS": "1",
        }
    )
    gc.disable()  # a service's imports make millions of objects, and all of them last
    keep_compiled_queries()
    module = "nova.wsgi.osapi_compute" if name == "nova" else f"{name}.wsgi.api"
    app = importlib.import_module(module).application
    queue_sqlite_writers()
    if name == "nova":
        start_nova_services()
    from cheroot import wsgi

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()

    wsgi.Server(
        ("127.0.0.1", int(port)), app, numthreads=8, server_name="127.0.0.1", request_queue_size=64
    ).start()


def neutron_schema():
    """Neutron's migrations do not run on SQLite, so create the tables from its models."""
    import sqlalchemy
    from neutron.db.migration.models import head

    metadata = head.get_metadata()
    engine = sqlalchemy.create_engine(f"sqlite:///{STATE}/db/neutron.db")
    metadata.create_all(engine)
    # One migration also adds rows. Without them new security groups lack their default rules.
    rules = importlib.import_module("neutron.db.migration.alembic_migrations.versions").__path__[0]
    rules = runpy.run_path(f"{rules}/2023.2/expand/c33da356b165_security_group_default_rules.py")
    with engine.begin() as db:
        for rule in rules["default_template_rules"]:
            row = db.execute(
                metadata.tables["standardattributes"]
                .insert()
                .values(resource_type=rules["table_name"], description=rule.pop("description"))
            )
            db.execute(
                metadata.tables[rules["table_name"]]
                .insert()
                .values(standard_attr_id=row.inserted_primary_key[0], **rule)
            )


def use_wal():
    for path in glob.glob(f"{STATE}/db/*.db"):
        database = sqlite3.connect(path)
        database.execute("pragma journal_mode=wal")
        database.close()


def tool(*argv):
    sys.argv = list(argv)
    runpy.run_path(os.path.join(sys.prefix, "bin", argv[0]), run_name="__main__")


if __name__ == "__main__":
    isolate()
    try:
        {"serve": serve, "neutron-schema": neutron_schema, "use-wal": use_wal, "tool": tool}[ACTION](*ARGS)
    except Exception:
        traceback.print_exc()
        os._exit(1)  # service threads would otherwise keep a failed process alive
