"""Links sites through a NATS broker.

`site` is the protocol, and does no I/O. It receives through a `peer` for each other site, and
sends through the `publisher`, whose `stream`s each keep a `backlog` and share the `picture`.
`connection` keeps the broker, and `connector` joins the two to the daemon.
"""

from gateway.endpoints.nats.connector import NatsConnector

CONNECTOR = NatsConnector
