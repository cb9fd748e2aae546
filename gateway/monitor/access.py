"""Decides who may use the monitor. Every request passes these checks before it is handled."""

import hmac
import ipaddress

from aiohttp import web

from gateway.config.settings import Monitor as MonitorSettings


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def refusal(status: int, message: str, **headers: str) -> web.Response:
    return web.json_response({"error": message}, status=status, headers=headers)


def _is_from_another_site(request: web.Request) -> bool:
    """Detects a web page that tries to reach a loopback monitor through the user's browser."""
    host = request.headers.get("Host", "")
    name = host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
    is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
    return not (is_loopback(name.lower()) and is_own_origin)


def check_access(request: web.Request, settings: MonitorSettings) -> web.Response | None:
    """Returns the refusal to send, or None if the request may go on."""
    if is_loopback(settings.listen.host) and _is_from_another_site(request):
        return refusal(403, "this monitor answers only to its own loopback address")
    is_public = request.path in ("/", "/healthz") or request.path.startswith("/static/")
    if settings.token and not is_public:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {settings.token}".encode()):
            return refusal(401, "needs the bearer token", **{"WWW-Authenticate": "Bearer"})
    return None
