"""Links sites through a NATS broker. Start reading at `site`.

connector   joins a link to the daemon
connection  keeps a connection to the broker; the only module here that does I/O
site        the protocol between sites
peer        the receiving half: one object for each other site
publisher   the sending half, which answers requests for missing PDUs and for snapshots
stream      what is published on one subject: all PDUs, or those of one region
backlog     a stream's numbered PDUs, kept so that they can be sent again
"""

from gateway.endpoints.nats.connector import NatsConnector

CONNECTOR = NatsConnector
