"""The yardstick that one would write first: asyncio-dgram and opendis, a PDU at a time."""

import asyncio
import io
import math
import sys

import asyncio_dgram
from opendis.DataOutputStream import DataOutputStream
from opendis.PduFactory import createPdu
from opendis.RangeCoordinates import GPS


async def relay(from_port, to_port):
    incoming = await asyncio_dgram.bind(("127.0.0.1", from_port))
    outgoing = await asyncio_dgram.connect(("127.0.0.1", to_port))
    gps = GPS()
    print("ready", file=sys.stderr, flush=True)
    while True:
        data, _ = await incoming.recv()
        pdu, out = createPdu(data), io.BytesIO()
        place, angles = pdu.entityLocation, pdu.entityOrientation
        lat, lon, height = gps.ecef2lla((place.x, place.y, place.z))
        *_, angles.psi, angles.theta, angles.phi = gps.llarpy2ecef(
            math.radians(lat), math.radians(lon), height, angles.phi, angles.theta, angles.psi
        )
        pdu.serialize(DataOutputStream(out))
        await outgoing.send(out.getvalue())


if __name__ == "__main__":
    asyncio.run(relay(*map(int, sys.argv[1:])))
