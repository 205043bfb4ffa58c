"""Dask under a config that requires encryption, on loopback, with certificates that are made here."""

import dask
import pytest
from distributed.security import Security

import cardrisk
from cardrisk.errors import SetupError
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.cluster import connect
from cardrisk.runtime.settings import DaskSettings

TLS, ROLES = "distributed.comm.tls", ("scheduler", "worker", "client")


def certified(folder):
    """Dask's config for one new self-signed certificate, which every role uses."""
    made, cert, key = Security.temporary(), folder / "cert.pem", folder / "key.pem"
    cert.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    files = {f"{TLS}.{role}.{part}": str(f) for role in ROLES for part, f in (("cert", cert), ("key", key))}
    return {"distributed.comm.require-encryption": True, f"{TLS}.ca-file": str(cert), **files}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return certified(tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    return certified(tmp_path_factory.mktemp("theirs"))


def powers(**settings):
    workers = Workers(DaskSettings(**settings))
    try:
        return workers.map(pow, 2, 4, "Work")
    finally:
        workers.close()


@pytest.mark.slow
def test_the_local_cluster_is_encrypted_and_serves_as_a_tls_scheduler(ours, theirs, tmp_path):
    with dask.config.set(ours), connect(DaskSettings(workers=1)) as client:
        address = client.scheduler.address
        assert all(each.startswith("tls://127.0.0.1:") for each in (address, *client.nthreads()))
        assert client.submit(pow, 2, 5).result() == 32
        assert powers(scheduler=address) == [1, 2, 4, 8]
        design = {"output": tmp_path, "base": {"grid_size": 100}, "grid": {"stigma": [1.2]}}
        assert set(cardrisk.sweep(design, [f"dask.scheduler={address}"])["status"]) == {"solved"}
        with dask.config.set(theirs), pytest.raises(SetupError, match=r"cannot connect.*TLS"):
            powers(scheduler=address, timeout_seconds=1)
        with pytest.raises(SetupError, match="must start with tls://"):
            powers(scheduler=address.replace("tls", "tcp"))
        cert = f"{TLS}.client.cert"
        with dask.config.set({cert: None}), pytest.raises(SetupError, match=f"missing: set {cert} in"):
            powers(scheduler=address)


def test_certificates_that_are_missing_or_wrong_are_named(ours, theirs, tmp_path):
    cert, key = f"{TLS}.worker.cert", f"{TLS}.worker.key"
    for config, message in [
        ({"distributed.comm.require-encryption": True}, rf"certificates are missing: set {TLS}.ca-file, "),
        (ours | {key: str(tmp_path / "absent.pem")}, f"the file that {key} names is missing"),
        (ours | {key: theirs[key]}, "Each certificate needs its own key"),
        (ours | {cert: theirs[cert], key: theirs[key]}, "worker and scheduler refuse each other's"),
    ]:
        with dask.config.set(config), pytest.raises(SetupError, match=message):
            powers(workers=1)
