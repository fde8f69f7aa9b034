"""`python forked_command.py SOCKET MODULE ...` is `python -m MODULE ...` through a fork server."""

import os
import socket
import sys

import fork_server

descriptor, *arguments = sys.argv[1:]
fork_server._server = socket.socket(fileno=int(descriptor))
command = [sys.executable, "-P", "-m", *arguments]
sys.exit(fork_server.Forked(command, os.environ, [sys.stdin, sys.stdout, sys.stderr]).wait())
