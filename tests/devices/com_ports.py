"""Gives Wine a COM port for each connection: `com_ports.py DOSDEVICES COMMAND...`, on Linux.

The command finds the TCP port in MEGBCI_TEST_COM. A client sends a line with the COM port's name,
or an empty one for a new name, and is answered with the name. From then on the connection is the
device's end of the cable, and closing it unplugs the device.
"""

import itertools
import os
import select
import socket
import subprocess
import sys
import threading
import tty
from contextlib import suppress
from pathlib import Path

# From COM10 on, Windows knows a port only by its long name.
NAMES = (f"COM{number}" for number in itertools.count(10))


def serve(server, devices):
    while True:
        cable, _ = server.accept()
        name = cable.recv(16).decode().strip()
        name = name or next(new for new in NAMES if not (devices / new.lower()).is_symlink())
        threading.Thread(target=plug_in, args=(cable, devices, name), daemon=True).start()


def plug_in(cable, devices, name):
    device, host = os.openpty()
    tty.setraw(host)
    (link := devices / name.lower()).symlink_to(os.ttyname(host))
    cable.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    cable.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # so that it can fill
    with suppress(OSError):
        cable.sendall(f"{name}\n".encode())
        while True:
            if cable not in select.select([cable, device], [], [])[0]:
                cable.sendall(os.read(device, 4096))
            elif sent := cable.recv(4096):
                os.write(device, sent)
            else:
                break
    link.unlink()
    os.close(device)
    os.close(host)
    cable.close()


if __name__ == "__main__":
    server = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=serve, args=(server, Path(sys.argv[1])), daemon=True).start()
    os.environ["MEGBCI_TEST_COM"] = str(server.getsockname()[1])
    sys.exit(subprocess.call(sys.argv[2:]))
