"""Why etcd refused a request, and what the operator can do about it."""

import msgspec
from msgspec import Struct

from rejuv import net

GATEWAY_OFF = (
    "etcd's HTTP gateway is off, as it is when 3.4 starts with --config-file; "
    "add `enable-grpc-gateway: true` to that file and restart etcd"
)
PEER_PORT = "this is etcd's port for its peers; name the one for clients, which is usually 2379"
_COMMON_NAME = (
    "etcd's HTTP gateway cannot authenticate by a certificate's common name, and refuses any "
    "certificate that has one; use one without, and set fleet.user and fleet.password_file"
)
# etcd's alert often loses the race with its hanging up, so these causes cannot be told apart.
_HANDSHAKE = "check whether etcd wants http or https, and a client certificate in fleet.cert_file"
#: By a part of what etcd or OpenSSL says.
_REMEDIES = {
    "user name is empty": "etcd has authentication on, so set fleet.user and fleet.password_file",
    "permission denied": "fleet.user needs a role with readwrite on the keys under fleet.prefix",
    "database space exceeded": "compact and defragment etcd, and then disarm its alarm",
    **dict.fromkeys(
        ("_ALERT_", "EOF occurred", "closed connection", "reset by peer", "Broken pipe"), _HANDSHAKE
    ),
    "certificate verify failed": "check fleet.ca_file, and the names in etcd's certificate",
}


class _Fault(Struct):
    message: str = ""


class _Refusal(Struct):
    message: str = ""
    #: A streaming call, as the keep-alive is, nests its message.
    error: _Fault | str = ""


def complaint(answer: net.Reply) -> str:
    try:
        refusal = msgspec.json.decode(answer.body, type=_Refusal)
        message = refusal.error.message if isinstance(refusal.error, _Fault) else refusal.message
    except (msgspec.DecodeError, ValueError):
        # etcd words a few refusals as plain text. Another server's page could echo a secret.
        message = _COMMON_NAME if answer.body.startswith(b"CommonName of client") else ""
    return message[:200] or f"not an answer from etcd's gateway (HTTP {answer.status})"


def with_remedy(cause: str) -> str:
    return "; ".join([cause, *(remedy for sign, remedy in _REMEDIES.items() if sign in cause)])
