"""Joins standard input and output to the edge's control socket. The controller runs it over SSH."""

import socket
import sys

SOCKET = "control.sock"


def main() -> None:
    with socket.socket(socket.AF_UNIX) as edge:
        try:
            edge.connect(SOCKET)
        except OSError:
            sys.exit("the edge is not running")
        answers = edge.makefile("rb")
        for request in sys.stdin.buffer:
            edge.sendall(request)
            if not (answer := answers.readline()):
                sys.exit("the edge has stopped")
            sys.stdout.buffer.write(answer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
