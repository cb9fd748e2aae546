"""The emit modes, which decide when a route sends an entity's state."""

from gateway.engine.emit.emitter import Emitter
from gateway.engine.emit.extrapolate import Extrapolate
from gateway.engine.emit.forward import Forward
from gateway.engine.emit.interpolate import Interpolate
from gateway.engine.emit.thin import Thin

EMITTERS: dict[str, type[Emitter]] = {
    "forward": Forward,
    "extrapolate": Extrapolate,
    "interpolate": Interpolate,
    "thin": Thin,
}
