"""The address of a cluster: its form, what "auto" stands for, and whether anything answers there."""

from __future__ import annotations

import ipaddress
import os
import re
import socket
import sys
from pathlib import Path

from distmech.core.errors import ClusterError, InputError, quoted

ANSWER_SECONDS = 4.0
_HOST_PORT = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[A-Za-z0-9_.-]+)):(?P<port>[0-9]{1,5})")
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


def split(address: object) -> tuple[str, int]:
    """The host and the port. Nothing else may reach Ray, which takes some words as an order to start a cluster."""
    match = _HOST_PORT.fullmatch(address) if isinstance(address, str) else None
    if match is None or not 0 < int(match["port"]) < 65536:
        raise InputError(
            f"address must be 'auto' or the head node's HOST:PORT (usually port 6379), not {quoted(address)}"
        )
    return match["ipv6"] or match["host"], int(match["port"])


def find_cluster() -> str:
    """What "auto" means: RAY_ADDRESS, which `ray job submit` sets, or else what `ray start` noted on this machine."""
    source, address = "RAY_ADDRESS", os.environ.get("RAY_ADDRESS", "")
    if address in ("", "auto"):
        system_temp = os.environ.get("TMPDIR", "/tmp") if sys.platform == "linux" else "/tmp"
        note = Path(os.environ.get("RAY_TMPDIR", system_temp), "ray", "ray_current_cluster")
        try:
            source, address = str(note), note.read_text().strip()
        except OSError:
            raise ClusterError(
                "address 'auto' found no Ray cluster on this machine; start one, or give its HOST:PORT"
            ) from None
    try:
        split(address)
    except InputError:
        raise ClusterError(f"address 'auto' needs HOST:PORT in {source}, which holds {quoted(address)}") from None
    return address


def reach(address: str) -> bool:
    """Make sure that a server answers, as Ray would retry for minutes. Return whether it is on loopback."""
    try:
        with socket.create_connection(split(address), timeout=ANSWER_SECONDS) as server:
            peer = server.getpeername()[0]
            server.sendall(_HTTP2_GREETING)
            answer = server.recv(4)
    except (OSError, UnicodeError) as error:
        raise ClusterError(
            f"cannot reach a Ray cluster at {address} ({error}); check the address, and that the cluster is up"
        ) from None
    if answer[3:] != b"\x04" and os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
        raise ClusterError(
            f"the server at {address} does not answer as a Ray head does; "
            "give the head's own port (usually 6379), and Ray's TLS settings if the cluster has them"
        )
    return ipaddress.ip_address(peer).is_loopback
