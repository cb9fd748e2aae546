# yaml-language-server: $schema=schema.json
# A Unity scene joins an exercise in its own axes: metres, left-handed, y up.
# It puts the x, y and z of eulerAngles in psi, theta and phi. See docs/frames.md.

endpoints:
  unity:
    listen: 127.0.0.1:3001           # the simulator sends here
    send: 127.0.0.1:3002             # and listens here
    frame:
      position: ned
      position_fields: [z, x, -y]    # z is north, x east and y up; velocity follows
      attitude: ned
      angles: degrees
      angle_fields: [theta, -psi, -phi]  # y turns right, x lowers the nose, z the left wing
      body_fields: [z, x, -y]        # an object's z is forward, x right and y up
      origin: {lat: 36.0, lon: -123.0, height: 0}
      heights: sea_level             # so y = 0 is sea level at the origin
  exercise:
    listen: 127.0.0.1:3003           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3000             # on a LAN: the subnet's broadcast address, port 3000

routes:
  - {name: out, from: unity, to: exercise}
  - {name: back, from: exercise, to: unity}
