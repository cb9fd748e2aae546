# yaml-language-server: $schema=schema.json
# A simulator whose terrain is a UTM grid with heights above sea level joins an exercise.

endpoints:
  terrain:
    listen: 127.0.0.1:3001           # the simulator sends here
    send: 127.0.0.1:3002             # and listens here
    frame:
      position: utm                  # easting, northing and height
      zone: 11N                      # the letter is the hemisphere, not the latitude band
      heights: sea_level
      attitude: ned                  # heading from true north, pitch and roll
      vectors: enu                   # velocity east, north and up
      angles: degrees
  exercise:
    listen: 127.0.0.1:3003           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3000             # on a LAN: the subnet's broadcast address, port 3000

routes:
  - {name: out, from: terrain, to: exercise}
  - {name: back, from: exercise, to: terrain}
