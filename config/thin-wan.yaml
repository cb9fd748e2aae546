# yaml-language-server: $schema=schema.json
# A busy LAN behind a narrow link.

endpoints:
  site:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
  wan:
    send: 127.0.0.1:3020             # the far site's address
    bundle: 1200                     # PDUs share datagrams that fit a tunnel's MTU of 1280
    max_bitrate: 230000              # bit/s: a tenth below the link's own rate, here 256 kbit/s

routes:
  - name: thinned
    from: site
    to: wan
    deny:
      - pdu_type: [signal, data]     # voice and bulk data are not sent over the link
    emit:
      mode: thin                     # sends a state only when dead reckoning would be wrong by
      position_threshold: 1          # this many metres
      attitude_threshold: 3          # or degrees,
      heartbeat: 5                   # or after this many seconds
      derive_rates: true             # without rates, a moving entity cannot be thinned
