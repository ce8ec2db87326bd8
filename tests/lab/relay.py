"""relay.py NEUTRON_DATABASE HOST PORT: join standard input and output to a guest's port, as a ProxyCommand.

The lab's floating IPs carry no traffic, so this does the router's translation.
"""

import os
import socket
import sqlite3
import sys
import threading


def send_input(guest):
    while data := os.read(0, 1 << 16):
        guest.sendall(data)
    guest.shutdown(socket.SHUT_WR)


def translate(database, address):
    query = (
        "select fixed_ip_address from floatingips where floating_ip_address = ? and fixed_port_id not null"
    )
    attached = sqlite3.connect(database).execute(query, [address]).fetchone()
    return attached[0] if attached else address


def main(database, host, port):
    guest = socket.create_connection((translate(database, host), int(port)))
    guest.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=send_input, args=(guest,), daemon=True).start()
    while data := guest.recv(1 << 16):
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except OSError as error:
        sys.exit(f"relay: {error}")
