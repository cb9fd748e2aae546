# yaml-language-server: $schema=schema.json
# An Unreal Engine level joins an exercise in its own axes: centimetres, left-handed, Z up.
# It puts a Rotator's Yaw, Pitch and Roll in psi, theta and phi. See docs/frames.md.

endpoints:
  unreal:
    listen: 127.0.0.1:3001           # the simulator sends here
    send: 127.0.0.1:3002             # and listens here
    frame:
      position: ned
      position_fields: [x, y, -z]    # X is north, Y east and Z up; velocity follows
      lengths: centimetres
      attitude: ned
      angles: degrees
      body_fields: [x, y, -z]        # an actor's X is forward, Y right and Z up
      origin: {lat: 36.0, lon: -123.0, height: 0}
      heights: sea_level             # so Z = 0 is sea level at the origin
  exercise:
    listen: 127.0.0.1:3003           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3000             # on a LAN: the subnet's broadcast address, port 3000

routes:
  - {name: out, from: unreal, to: exercise}
  - {name: back, from: exercise, to: unreal}
