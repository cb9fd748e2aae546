# yaml-language-server: $schema=schema.json
# Moves an exercise from California to Salisbury Plain. For a recording:
#   dis-gateway convert in.pcap out.pcap -c relocation.yaml

endpoints:
  original:
    listen: 127.0.0.1:3001
  moved:
    send: 127.0.0.1:3000

routes:
  - from: original
    to: moved
    rewrite:
      exercise: 2
      relocate:
        from: {lat: 36.0, lon: -123.0, height: 0}
        to: {lat: 51.2, lon: -1.9, height: 170}   # the ground there, above the ellipsoid
        heading: 90                               # what pointed north now points east
