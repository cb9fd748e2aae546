"""`dump`, `doctor` and `record` never take unicast traffic from a running gateway."""

import json

from tests.support.lan import ONE_WAY, numbered
from tests.support.programs import Gateway, Inbox, Program, free_port, invoke, relay, send

ENDPOINTS = {"a": {"listen": "0.0.0.0:3000"}, "b": {"send": "10.2.0.2:3001"}}


def send_from_many_ports(lans, host, payloads):
    """Linux divides unicast between the sockets on a port by its sender's address and port."""
    for payload in payloads:
        send(("10.1.0.9", 3000), [payload], lans.enter_context(host.socket("a")))


def test_a_unicast_address_in_use_is_refused_before_any_file_is_made(tmp_path):
    address, file = f"127.0.0.1:{free_port()}", tmp_path / "out.pcapng"
    with Inbox() as inbox, Gateway(tmp_path, **relay(inbox.address, {"listen": address})):
        for command in (["dump"], ["doctor"], ["record", file]):
            refused = invoke(*command, "--listen", address, "--seconds", 0.1, status=1)
            assert "would take its unicast traffic" in refused.stderr
    assert not file.exists()


def test_a_wildcard_address_in_use_hears_broadcasts_only(lans):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    inbox = lans.inbox(far, "b", 3001)
    lans.gateway(middle, endpoints=ENDPOINTS, routes=ONE_WAY)
    with Program("dump", "--json", "--listen", "0.0.0.0:3000", prefix=middle.prefix) as dump:
        dump.expect("broadcasts only")
        dump.expect("listening on")
        send_from_many_ports(lans, near, numbered(20))
        lans.broadcast(near, "a", numbered(1, 20))
        send(("255.255.255.255", 3000), numbered(1, 21), lans.enter_context(near.socket("a")))
        assert sorted(inbox.take(22)) == numbered(22)
        dump.stop()
        heard = sorted(json.loads(line)["entity"] for line in dump.process.stdout)
    assert heard == ["1:1:21", "1:1:22"]


def test_a_gateway_that_starts_later_gets_all_the_unicast(lans):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    inbox = lans.inbox(far, "b", 3001)
    with Program("dump", "--listen", "0.0.0.0:3000", prefix=middle.prefix) as dump:
        dump.expect("listening on")
        lans.gateway(middle, endpoints=ENDPOINTS, routes=ONE_WAY)
        send_from_many_ports(lans, near, numbered(20))
        assert sorted(inbox.take(20)) == numbered(20)
