"""Dask's own TLS settings, checked before use: Dask itself reports a wrong one as a failure to start."""

import ssl
from contextlib import suppress
from pathlib import Path

import dask
from distributed.security import Security

from cardrisk.errors import SetupError

REQUIRED, FILES = "distributed.comm.require-encryption", "distributed.comm.tls"
ENCRYPTED, PLAIN = ("tls", "wss"), ("tcp", "ws")


def local_protocol() -> str:
    """`tls` where Dask's config asks for it, once each role's certificate is known to work."""
    if not dask.config.get(REQUIRED, None) and _default_scheme() not in ENCRYPTED:
        return "tcp"
    security = _security("Dask's config requires encryption", ("scheduler", "worker", "client"))
    for caller, listener in (("client", "scheduler"), ("worker", "scheduler"), ("scheduler", "worker")):
        try:
            _shake_hands(
                security.get_connection_args(caller)["ssl_context"],
                security.get_listen_args(listener)["ssl_context"],
            )
        except ssl.SSLError as error:
            raise SetupError(
                f"Dask's {caller} and {listener} refuse each other's certificates "
                f"({getattr(error, 'verify_message', error.reason)}). Check {FILES} in Dask's config."
            ) from None
    return "tls"


def check_address(address: str) -> None:
    """A scheduler's address must be as encrypted as Dask's config requires, and then needs a certificate."""
    scheme = address.partition("://")[0] if "://" in address else _default_scheme()
    if scheme in PLAIN and dask.config.get(REQUIRED, None):
        raise SetupError(f"dask.scheduler must start with tls://, since Dask's config sets {REQUIRED}.")
    if scheme == "tls":
        _security("dask.scheduler is a tls:// address", ("client",))


def _default_scheme() -> str:
    return str(dask.config.get("distributed.comm.default-scheme"))


def _security(why: str, roles: tuple[str, ...]) -> Security:
    needed = [f"{FILES}.ca-file", *(f"{FILES}.{role}.cert" for role in roles)]
    if unset := [key for key in needed if not dask.config.get(key, None)]:
        raise SetupError(f"{why}, and certificates are missing: set {', '.join(unset)} in Dask's config.")
    for key in (*needed, *(f"{FILES}.{role}.key" for role in roles)):
        # A value of several lines is the certificate or key itself.
        if (file := dask.config.get(key, None)) and "\n" not in str(file) and not Path(file).is_file():
            raise SetupError(f"{why}, and the file that {key} names is missing.")
    try:
        security = Security()
        for role in roles:
            security.get_connection_args(role)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"{why}, and {FILES} cannot be used: {error}. Each certificate needs its own key, in readable PEM files."
        ) from None
    return security


def _shake_hands(caller: ssl.SSLContext, listener: ssl.SSLContext) -> None:
    """In memory. Over a socket, Dask would try again until it timed out."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = caller.wrap_bio(back, there), listener.wrap_bio(there, back, server_side=True)
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
