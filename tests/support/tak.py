"""A real TAK server (taky) on loopback, its certificates, and a reader of CoT streams."""

import contextlib
import socket
import ssl
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from tests.support.programs import IS_WINDOWS, PATIENCE_S, free_port, wait_until

PASSWORD = "atakatak"


def write_certificates(folder):
    """Writes what a TAK administrator hands out, in both formats. The server is `takserver`."""
    authority = trustme.CA()
    client = authority.issue_cert("gateway")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    server = authority.issue_cert("takserver")
    server.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    client.private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    client.cert_chain_pems[0].write_to_path(folder / "client.crt")

    locked = serialization.BestAvailableEncryption(PASSWORD.encode())
    key = serialization.load_pem_private_key(client.private_key_pem.bytes(), None)
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "client.key").write_bytes(key.private_bytes(*pem, locked))
    own, root = (
        x509.load_pem_x509_certificate(each.bytes())
        for each in (client.cert_chain_pems[0], authority.cert_pem)
    )
    pack = pkcs12.serialize_key_and_certificates
    (folder / "client.p12").write_bytes(pack(b"gateway", key, own, [root], locked))
    (folder / "trust.p12").write_bytes(pack(None, None, None, [root], locked))


class CotStream(contextlib.AbstractContextManager):
    """Reads the events that arrive on a connected socket."""

    def __init__(self, sock):
        self.sock, self._unread = sock, b""
        sock.settimeout(PATIENCE_S)

    def next(self):
        while b"</event>" not in self._unread:
            data = self.sock.recv(1 << 16)
            assert data, "the connection was closed"
            self._unread += data
        event, end, self._unread = self._unread.partition(b"</event>")
        return ElementTree.fromstring(event + end)

    def next_of_type(self, start):
        while not (event := self.next()).get("type").startswith(start):
            pass
        return event

    def __exit__(self, *exception):
        self.sock.close()


class Taky(contextlib.AbstractContextManager):
    """The server's process. With `tls`, it needs the files of `write_certificates` in `folder`."""

    def __init__(self, folder, tls=False):
        if IS_WINDOWS:
            pytest.skip("taky needs Unix sockets")
        self._folder, self._tls, self.port = folder, tls, free_port(socket.SOCK_STREAM)
        self.url = f"{'tls' if tls else 'tcp'}://127.0.0.1:{self.port}"
        (folder / "taky.conf").write_text(
            f"[taky]\nbind_ip=127.0.0.1\nroot_dir=.\n[cot_server]\nport={self.port}\n"
            f"[ssl]\nenabled={tls}\nca=ca.pem\ncert=server.pem\nkey=server.pem\ncert_db=none\n"
        )
        command = [sys.executable, "-m", "taky.cot", "-c", "taky.conf", "-l", "warning"]
        self._process = subprocess.Popen(command, cwd=self._folder)

    def _connect(self):
        assert self._process.poll() is None
        with contextlib.suppress(ConnectionError):
            return socket.create_connection(("127.0.0.1", self.port), PATIENCE_S)

    def user(self):
        """Connects as another user would, and returns what the server relays."""
        sock = wait_until(self._connect)
        if self._tls:
            context = ssl.create_default_context(cafile=self._folder / "ca.pem")
            context.load_cert_chain(self._folder / "client.pem")
            sock = context.wrap_socket(sock, server_hostname="takserver")
        return CotStream(sock)

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()
