"""DIS over UDP, on a batched transport and a portable one.

A datagram passes through these modules in order:

    listener      reads the socket, by way of `batched` or `portable`
    connector     removes the gateway's own `echoes`, and delivers the rest to the daemon

and, when the engine has routed it:

    connector     gives it to the destination for each address in `send`
    destination   sends it at once, or keeps it in a `send_queue` while the link is busy
    sender        writes to the socket
"""
