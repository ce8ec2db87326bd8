"""relay.py HOST PORT: join standard input and output to a guest's port, as a ProxyCommand.

The lab's floating IPs carry no traffic, so one leads to the address in LAB_FLOATING_TO instead.
"""

import os
import socket
import sys
import threading


def send_input(guest):
    while data := os.read(0, 1 << 16):
        guest.sendall(data)
    guest.shutdown(socket.SHUT_WR)


def main(host, port):
    if host.startswith("203.0.113."):
        host = os.environ["LAB_FLOATING_TO"]
    guest = socket.create_connection((host, int(port)))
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
