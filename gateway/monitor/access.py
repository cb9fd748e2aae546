"""Decides who may use the monitor. Every request passes these checks before it is handled."""

import hmac
import ipaddress
import socket

from aiohttp import web

from gateway.config.settings import Monitor as MonitorSettings
from gateway.config.values import is_loopback


def refusal(status: int, message: str, **headers: str) -> web.Response:
    return web.json_response({"ok": False, "error": message}, status=status, headers=headers)


def _host_name(request: web.Request) -> str:
    """Returns the Host header without its port."""
    host = request.headers.get("Host", "").lower()
    return host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]


def _has_foreign_origin(request: web.Request) -> bool:
    """Detects another site's page that makes the user's browser send the request."""
    own = f"http://{request.headers.get('Host', '')}"
    return request.headers.get("Origin", own) != own


def _is_own_host(name: str, settings: MonitorSettings) -> bool:
    """Another site can point its own name at this host, but it cannot do that with an address."""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in ("localhost", settings.listen.host, socket.gethostname().lower())
    return True


def check_access(request: web.Request, settings: MonitorSettings) -> web.Response | None:
    """Returns the refusal to send, or None if the request may go on."""
    is_foreign = _has_foreign_origin(request) or not is_loopback(_host_name(request))
    if is_loopback(settings.listen.host) and is_foreign:
        return refusal(403, "this monitor answers only to its own loopback address")
    is_public = request.path in ("/", "/healthz") or request.path.startswith("/static/")
    if settings.token and not is_public:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {settings.token}".encode()):
            return refusal(401, "needs the bearer token", **{"WWW-Authenticate": "Bearer"})
    return None


def check_control_access(request: web.Request, settings: MonitorSettings) -> tuple[int, str] | None:
    """Returns the status and reason for refusing a control request that `check_access` passed.

    A browser sends JSON to another site only after asking it, and the monitor never agrees.
    """
    if not settings.control:
        return 403, "control is off; set `monitor.control: true` in the gateway's configuration"
    if _has_foreign_origin(request):
        return 403, "control takes no requests from the pages of other sites"
    if not _is_own_host(_host_name(request), settings):
        return 403, "control does not know this host name; use the gateway's IP address"
    if request.method != "POST":
        return 405, "control requests must use POST"
    if request.content_type != "application/json":
        return 415, "control requests must have the Content-Type application/json"
    return None
