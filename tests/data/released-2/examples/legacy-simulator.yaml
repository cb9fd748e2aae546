# yaml-language-server: $schema=schema.json
# A flat-earth simulator joins an exercise. Each side sees the other in its own terms.

endpoints:
  cockpit:
    listen: 127.0.0.1:3001           # the simulator sends here
    send: 127.0.0.1:3002             # and listens here
    frame:
      position: ned                  # metres north, east and down of the origin
      attitude: ned                  # heading, pitch and roll
      angles: degrees
      origin: {lat: 36.0, lon: -123.0, height: 0}
  exercise:
    listen: 127.0.0.1:3003           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3000             # on a LAN: the subnet's broadcast address, port 3000

routes:
  - name: out
    from: cockpit
    to: exercise
  - name: back
    from: exercise
    to: cockpit
