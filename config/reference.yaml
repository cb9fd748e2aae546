# yaml-language-server: $schema=schema.json
# Every key, with its default where it has one. docs/configuration.md explains them.
# Units are metres, seconds, hertz and degrees.

endpoints:
  simulator:
    protocol: dis
    listen: 127.0.0.1:3001           # no default
    # interface: eth1                # a name or an address
    # allow_sources: [10.1.0.0/16]
    receive_buffer: 8388608
    frame:
      position: geocentric           # geodetic | ned | enu | utm
      # zone: 11N                    # with position: utm
      north: geographic              # grid, with position: utm
      attitude: geocentric           # ned | enu
      vectors: geocentric            # ned | enu; follows position
      body: frd                      # flu, which is the default with attitude: enu
      angles: radians                # degrees
      heights: ellipsoid             # sea_level
      lengths: metres                # feet | centimetres
      speeds: lengths                # knots
      position_fields: [x, y, z]
      # vector_fields: [x, y, z]     # follows position_fields
      body_fields: [x, y, z]
      angle_fields: [psi, theta, phi]
      nose: 0
      # origin: {lat: 36, lon: -123, height: 0}
      # tangent_at: origin           # entity, which is the default without an origin
    timestamps: auto                 # absolute | relative | arrival
    body_acceleration: total         # derivative
    body_turn: true
    senders: {}                      # "1:2": {frame: {attitude: ned}, timestamps: arrival}
    # script: rules.py               # defines on_receive, on_send or both; see docs/python.md
  exercise:
    send: 127.0.0.1:3000             # no default; one address or a list
    # ttl: 1
    # source_port: 3000              # if it is the listen port, from that socket
    bundle: keep                     # off | a size in bytes
    # max_bitrate: 256000            # bit/s, with IP and UDP headers; see docs/slow-links.md
  # wan:                             # a link to other sites; see docs/site-links.md
  #   protocol: nats
  #   servers: tls://hub:4222        # no default; one or a list
  #   subject: dis
  #   site: north                    # default: the host's name and the process number
  #   max_age: 1
  #   within: {lat: 36, lon: -123, radius: 200000}
  #   tls: {ca: ca.pem, cert: north.pem, key: north.key}
  #   credentials: {file: north.creds}   # or {env: VARIABLE}
  # jet:                             # this and the next two: docs/bridges.md
  #   protocol: flightgear
  #   listen: 127.0.0.1:5550
  #   frame: {heights: sea_level}    # ellipsoid, for JSBSim
  #   entity: {id: "3:2:1", type: "1.2", marking: "", force: other, exercise: 1}
  # viewer: {protocol: tacview, listen: 127.0.0.1:42674, max_clients: 16}
  # tak: {protocol: cot, send: 127.0.0.1:6969, interval: 1, callsign_prefix: "SIM "}
  # tak_server:
  #   protocol: cot
  #   server: tls://tak.example.org:8089     # or tcp://; in place of send
  #   tls: {ca: trust.p12, cert: client.p12, password: {env: TAK_PASSWORD}, server_name: takserver}
  #   # tls also takes `key` for a PEM key, and `ca_password` if the trust store has its own.
  #   callsign_prefix: "SIM "

routes:                              # optional with a monitor or a recorder
  - name: out                        # default: simulator->exercise
    from: simulator                  # one name, or a list for one route each
    to: exercise                     # one name or a list
    # allow: [{exercise: 1, entity_type: "1.2.*"}]
    # allow: [{sender: 10.1.2.0/24}, {frequency: [243e6, {min: 30e6, max: 88e6}]}]
    deny: []
    rewrite:
      ids: {}                        # "1:1": "11:1"
      entities: {}                   # "1:1:2": {id: "11:1:7", marking: RED 1, force: opposing}
      entity_types: {}               # "1.2.225.1.*": "1.2.225.1.3.0.0"
      # exercise: 2
      # version: 6
      # relocate: {from: {lat: 36, lon: -123}, to: {lat: 51, lon: -2}, heading: 0}
    emit:
      mode: forward                  # extrapolate | interpolate | thin
      derive_rates: false
      teleport: 50
      # rate: 60                     # extrapolate, interpolate
      # smoothing: 0.5               # extrapolate, interpolate
      # delay: 0.5                   # interpolate
      # position_threshold: 1        # thin
      # attitude_threshold: 3        # thin
      # heartbeat: 5                 # thin

bodies: []                           # {entity_type: "1.5.*", inertia: [120, 200, 280]}
entities: {timeout: 12, stationary_timeout: 144, limit: 200000}
log: {format: text, status_interval: 10}
transport: auto                      # batched | portable
segmentation: true
loop_window: 1                       # 0 turns the loop defence off; other values leave it on
# monitor: {listen: 127.0.0.1:8080, token: a-long-secret, tiles: range.mbtiles, control: true}
# names: SISO-REF-010.xml
# record: {path: exercise.pcapng, start: true, endpoints: [simulator], rotate_size: 1000, rotate_time: 3600}
