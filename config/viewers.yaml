# yaml-language-server: $schema=schema.json
# Shows the exercise live in Tacview and in TAK.

endpoints:
  exercise:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
  tacview:
    protocol: tacview
    listen: 127.0.0.1:42674          # anyone who can connect sees all: on a LAN, add allow_sources
  tak:
    protocol: cot
    send: 127.0.0.1:6969             # TAK clients on a LAN listen to 239.2.3.1:6969
    callsign_prefix: "SIM "          # without it, a simulated track looks real in ATAK
    # For a TAK server, use these two keys in place of `send`:
    # server: tls://tak.example.org:8089
    # tls: {ca: truststore.p12, cert: client.p12, password: {env: TAK_PASSWORD}}

routes:
  # Tacview's stream has no velocities, so this route fills in the motion between reports.
  - name: tacview
    from: exercise
    to: tacview
    emit: {mode: extrapolate, rate: 10}
  # The TAK endpoint sends each entity once a second, whatever the route's rate.
  - name: tak
    from: exercise
    to: tak
