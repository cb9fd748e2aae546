# yaml-language-server: $schema=schema.json
# One site of an exercise, linked to the others through a NATS broker.
# Every site has the same file, except for `site` and its certificate. See docs/site-links.md.

endpoints:
  lan:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3001             # on a LAN: its broadcast address, port 3000
  wan:
    protocol: nats
    servers: nats://127.0.0.1:4222   # or a list, such as [tls://hub1:4222, tls://hub2:4222]
    subject: redflag                 # sites with the same subject hear each other
    site: north                      # this site's name on the others' monitors
    max_age: 1                       # states and voice more than this many seconds late are dropped
    # tls: {ca: ca.pem, cert: north.pem, key: north.key}
    # credentials: north.creds       # or {env: NATS_TOKEN}
    # within: {lat: 36.2, lon: -115.0, radius: 200000}

routes:
  - name: out                        # sends only what the other sites cannot dead-reckon
    from: lan
    to: wan
    emit: {mode: thin, derive_rates: true}
  - name: in                         # turns their sparse reports into smooth motion
    from: wan
    to: lan
    emit: {mode: extrapolate, rate: 30}

monitor:
  listen: 127.0.0.1:8080
