"""The control socket's messages, one line of JSON each way, and its client. Light to import."""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from rejuv.decide.decision import Kind
from rejuv.errors import InputError, OperationError

T = TypeVar("T")

SOCKET_NAME = "control.sock"


class Order(msgspec.Struct, frozen=True):
    command: Literal["status", "pause", "resume", "now", "fleet", "release"]
    #: Empty for all of them.
    targets: tuple[str, ...] = ()
    seconds: float | None = None
    kind: Kind = "cold"
    force: bool = False
    #: The monotonic time after which it is not to be obeyed, well before its sender gives up.
    expires: float = msgspec.field(default_factory=lambda: time.monotonic() + 45)


class Answer(msgspec.Struct, frozen=True):
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: str | None = None
    bad_input: bool = False


@contextmanager
def socket_path(state_dir: Path) -> Iterator[str]:
    """A path to the socket that fits the kernel's 108 bytes, however deep the folder."""
    folder = os.open(state_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)


def send(state_dir: Path, order: Order, result: type[T], timeout: float = 60) -> T:
    try:
        with socket_path(state_dir) as path, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(path)
            connection.sendall(msgspec.json.encode(order) + b"\n")
            with connection.makefile("rb") as stream:
                answer = msgspec.json.decode(stream.read(), type=Answer)
        if answer.error is None:
            return msgspec.json.decode(answer.result, type=result)
    except (FileNotFoundError, ConnectionRefusedError):
        raise OperationError(f"no agent is running on {state_dir}") from None
    except PermissionError:
        raise OperationError(
            f"only the agent's user and group may use {state_dir / SOCKET_NAME}; try sudo"
        ) from None
    except (OSError, msgspec.DecodeError) as error:
        raise OperationError(f"the agent on {state_dir} did not answer: {error}") from None
    raise (InputError if answer.bad_input else OperationError)(answer.error)
