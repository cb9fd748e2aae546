"""Gateways with a site link, run on a thread, which starts more quickly than a process."""

import asyncio
import contextlib
import functools
import threading

from gateway.daemon.service import Service
from tests.support.programs import PATIENCE_S, Inbox, send, wait_until
from tests.support.rig import parsed


def site_settings(name, servers, display, outward=None, inward=None, timeout=60, **link):
    """Returns the settings of a LAN and a link, with a route each way.

    The link's `max_age` is so long that a busy machine cannot make anything stale.
    """
    lan = {"listen": "127.0.0.1:0", "send": display}
    wan = {"protocol": "nats", "servers": servers, "site": name, "max_age": 30} | link
    out = {"from": "lan", "to": "wan", **(outward or {})}
    back = {"from": "wan", "to": "lan", **(inward or {})}
    return {
        "endpoints": {"lan": lan, "wan": wan},
        "routes": [out, back],
        "entities": {"timeout": timeout},
    }


@functools.cache
def _loop():
    """Returns the event loop that all gateways share, as they share the transport's buffer."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def _begin(job):
    return asyncio.run_coroutine_threadsafe(job, _loop())


class Running(contextlib.AbstractContextManager):
    """A gateway that runs in this process, on an event loop in another thread."""

    def __init__(self, settings):
        self.last_status = None
        self._service = Service(parsed(**settings))
        self.reload(settings)
        self._housekeeping = _begin(self._service.housekeeping_forever())

    def reload(self, settings):
        _begin(self._service.configure(parsed(**settings))).result(PATIENCE_S)

    def status(self):
        async def status():
            return self._service.status()

        return _begin(status()).result(PATIENCE_S)

    def endpoint(self, name="wan"):
        return self.status()["endpoints"][name]

    @property
    def link(self):
        return self.endpoint()["link"]

    @property
    def address(self):
        host, port = self.endpoint("lan")["listen"].split(":")
        return host, int(port)

    def hears(self, *names):
        """Waits until each of these sites has answered."""

        def answered():
            return {each["name"] for each in self.link["sites"] if each["round_trip_s"]}

        wait_until(lambda: answered() >= set(names))

    def close(self):
        if self.last_status is None:
            self._housekeeping.cancel()
            _begin(self._service.close()).result(PATIENCE_S)
            self.last_status = self._service.status()

    def __exit__(self, *exception):
        self.close()


class Site(Running):
    """One site. `send` acts as a simulator on its LAN, and `display` has what the gateway sends."""

    def __init__(self, name, servers, simulator, **keys):
        self.display, self._simulator = Inbox(), simulator
        self.settings = site_settings(name, servers, self.display.address, **keys)
        super().__init__(self.settings)

    def send(self, *pdus):
        """Returns once the gateway has read them, so that no socket's buffer can overflow."""
        for at in range(0, len(pdus), 100):
            expected = self.endpoint("lan")["datagrams_in"] + len(some := pdus[at : at + 100])
            send(self.address, some, self._simulator)
            wait_until(lambda n=expected: self.endpoint("lan")["datagrams_in"] >= n)

    def __exit__(self, *exception):
        with self.display:
            self.close()
