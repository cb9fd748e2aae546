"""TLS and credentials, against real NATS servers."""

import base64
import importlib.util
import json
import os
import time

import pytest
import trustme

from tests.support import wire
from tests.support.broker import Broker, Tunnel
from tests.support.programs import Gateway, fetch, invoke, wait_until, write_config
from tests.support.sites import site_settings

SECRET = "s3cr3t-Xyzzy"


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """The path of a file: an authority, or a certificate with its key."""
    folder, ours, theirs = tmp_path_factory.mktemp("pem"), trustme.CA(), trustme.CA()
    files = {"ca": ours.cert_pem, "other_ca": theirs.cert_pem}
    for name, ca, host in [
        ("hub", ours, "127.0.0.1"),
        ("site", ours, "site.invalid"),
        ("stranger", theirs, "site.invalid"),
    ]:
        files[name] = ca.issue_cert(host).private_key_and_cert_chain_pem
    for name, blob in files.items():
        blob.write_to_path(folder / name)
    return lambda name: str(folder / name)


def tls_broker(folder, pem, name="hub", timeout_s=30):
    tls = {"ca_file": pem("ca"), "cert_file": pem(name), "key_file": pem(name), "verify": True}
    return Broker(folder, tls=tls | {"timeout": timeout_s})


def assert_linked(site, url, **keys):
    north, south = site("north", url, **keys), site("south", url, **keys)
    south.hears("north")
    north.send(wire.signal())
    assert south.display.take(1) == [wire.signal()]
    return north.link


def problem_of(site):
    link = wait_until(lambda: (link := site.link)["problem"] and link)
    assert SECRET not in link["problem"]
    return link["problem"]


def test_sites_link_with_client_certificates(tmp_path, pem, keep, site):
    url = keep(tls_broker(tmp_path, pem)).url
    tls = {"ca": pem("ca"), "cert": pem("site"), "key": pem("site")}
    assert assert_linked(site, url, tls=tls)["encrypted"]


@pytest.mark.parametrize(
    ("hub", "tls", "words"),
    [
        ("hub", {"ca": "other_ca", "cert": "site"}, "check tls.ca"),
        ("site", {"ca": "ca", "cert": "site"}, "not valid for '127.0.0.1'"),
        ("hub", {"ca": "ca", "cert": "stranger"}, "tls.cert"),
        ("hub", {"ca": "ca"}, "tls.cert"),
        (None, {"ca": "ca"}, "does not offer TLS"),
    ],
)
def test_tls_that_fails_says_why(tmp_path, pem, keep, site, hub, tls, words):
    broker = keep(tls_broker(tmp_path, pem, hub) if hub else Broker(tmp_path))
    north = site("north", broker.url, tls={key: pem(name) for key, name in tls.items()})
    assert words in problem_of(north)
    assert north.link["state"] == "connecting"


def test_a_handshake_that_times_out_is_not_blamed_on_the_certificate(tmp_path, pem, keep, site):
    way = keep(Tunnel(keep(tls_broker(tmp_path, pem, timeout_s=2)), delay_s=0.7))
    north = site("north", way.url, tls={"ca": pem("ca"), "cert": pem("site")})
    problem = problem_of(north)
    assert "raise `timeout` in the broker's tls block" in problem
    assert "tls.cert" not in problem


@pytest.mark.parametrize(
    ("authorization", "text"),
    [({"token": SECRET}, SECRET), ({"user": "ann", "password": SECRET}, f"ann:{SECRET}")],
    ids=["token", "password"],
)
@pytest.mark.parametrize("place", ["file", "env", "url"])
def test_a_login_comes_from_a_file_the_environment_or_the_url(
    tmp_path, keep, site, monkeypatch, authorization, text, place
):
    url = keep(Broker(tmp_path, authorization=authorization)).url
    (tmp_path / "login").write_text(text + "\r\n", "utf-16")
    monkeypatch.setenv("LOGIN", text)
    if place == "url":
        link = assert_linked(site, url.replace("//", f"//{text}@"))
    else:
        credentials = {"file": str(tmp_path / "login"), "env": {"env": "LOGIN"}}[place]
        link = assert_linked(site, url, credentials=credentials)
    assert link["server"] == url


def key_pair(kind):
    """Its seed, its public key, and the pair."""
    nkeys = pytest.importorskip("nkeys")
    seed = nkeys.encode_seed(os.urandom(32), getattr(nkeys, f"PREFIX_BYTE_{kind}"))
    pair = nkeys.from_seed(seed)
    return seed.decode(), pair.public_key.decode(), pair


def jwt(issuer, subject, **claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer[1], "sub": subject[1], "iat": int(time.time())}
    body["nats"] = claims | {"version": 2}
    head = {"typ": "JWT", "alg": "ed25519-nkey"}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in (head, body))
    return (signed + b"." + encoded(issuer[2].sign(signed))).decode()


def test_a_login_may_be_an_nkey(tmp_path, keep, site):
    seed, public, _ = key_pair("USER")
    url = keep(Broker(tmp_path, authorization={"users": [{"nkey": public}]})).url
    (tmp_path / "user.nk").write_text(seed)
    assert_linked(site, url, credentials=str(tmp_path / "user.nk"))


def test_a_login_may_be_a_creds_file_from_windows(tmp_path, keep, site):
    operator, account, user = map(key_pair, ("OPERATOR", "ACCOUNT", "USER"))
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    accounts = {account[1]: jwt(operator, account, type="account", limits=unlimited | {"conn": -1})}
    trust = {"operator": jwt(operator, operator, type="operator"), "resolver": "MEMORY"}
    url = keep(Broker(tmp_path, **trust, resolver_preload=accounts)).url
    parts = {
        "NATS USER JWT": jwt(account, user, type="user", **unlimited),
        "USER NKEY SEED": user[0],
    }
    text = "".join(f"-----BEGIN {k}-----\n{v}\n------END {k}------\n\n" for k, v in parts.items())
    (tmp_path / "user.creds").write_text(text, newline="\r\n")
    assert_linked(site, url, credentials=str(tmp_path / "user.creds"))


def test_a_broker_that_forbids_the_subject_is_reported(tmp_path, keep, site):
    user = {"user": "ann", "password": SECRET, "permissions": {"subscribe": "other.>"}}
    url = keep(Broker(tmp_path, authorization={"users": [user]})).url
    assert "must allow dis.>" in problem_of(site("north", url.replace("//", f"//ann:{SECRET}@")))


def test_a_refused_secret_is_in_no_log_check_or_page(tmp_path, keep):
    url = keep(Broker(tmp_path, authorization={"token": "another"})).url
    settings = site_settings("north", url.replace("//", f"//ann:{SECRET}@"), "127.0.0.1:9")
    gateway = keep(Gateway(tmp_path, monitor={"listen": "127.0.0.1:0"}, **settings))
    wait_until(lambda: "check credentials" in gateway.log)
    shown = [fetch(gateway.url + path)[1] for path in ("/", "/api/status", "/metrics")]
    assert "check credentials" in shown[1]
    gateway.stop()
    shown += gateway.log, invoke("check", gateway.config).output
    assert SECRET not in "".join(shown)


def check(tmp_path, status=0, servers="127.0.0.1", **link):
    settings = site_settings("north", servers, "127.0.0.1:9", **link)
    said = invoke("check", write_config(tmp_path / "site.yaml", **settings), status=status).stderr
    assert SECRET not in said
    return said


def test_check_warns_of_a_remote_server_without_tls(tmp_path):
    assert "is remote and has no TLS" in check(tmp_path, servers=f"{SECRET}@hub.invalid")
    assert check(tmp_path, servers="tls://hub.invalid") == ""
    assert check(tmp_path, servers=["localhost", "[::1]:4223"]) == ""


@pytest.mark.parametrize(
    ("link", "status", "words"),
    [
        ({"servers": f"http://ann:{SECRET}@hub"}, 2, "expected nats://HOST:PORT"),
        ({"servers": f"nats://ann:{SECRET}"}, 2, "expected nats://HOST:PORT"),
        ({"servers": []}, 2, "servers"),
        ({"subject": "red flag.>"}, 2, "is not a subject"),
        ({"max_age": 0}, 2, "max_age"),
        ({"listen": "127.0.0.1:0"}, 2, "unknown key for nats"),
        ({"credentials": {"password": SECRET}}, 2, "unknown key"),
        ({"credentials": {}}, 2, "either `file` or `env`"),
        ({"tls": {"key": "north.key"}}, 2, "needs `cert`"),
        ({"credentials": SECRET}, 0, "the file cannot be read"),
        ({"credentials": {"env": SECRET}}, 0, "no such variable"),
        ({"tls": {"ca": "absent.pem"}}, 0, "absent.pem is not a file"),
        ({"tls": {"ca": __file__}}, 0, "holds no certificate"),
        ({"tls": {"cert": f"-----BEGIN {SECRET}"}}, 0, "is not a file"),
    ],
)
def test_check_names_a_mistake_and_quotes_no_secret(tmp_path, link, status, words):
    assert words in check(tmp_path, status, **link)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "nats" else find(name)
    )
    assert "pip install 'nats-py" in check(tmp_path)
    assert "pip install 'nats-py" in invoke("demo", "--sites", status=2).stderr
