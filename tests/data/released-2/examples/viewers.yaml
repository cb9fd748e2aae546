# yaml-language-server: $schema=schema.json
# The exercise, live in Tacview and in TAK.

endpoints:
  exercise:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
  tacview:
    protocol: tacview
    listen: 127.0.0.1:42674          # anyone who can connect sees all: on a LAN, add allow_sources
  tak:
    protocol: cot
    send: 127.0.0.1:6969             # TAK clients on a LAN listen to 239.2.3.1:6969

routes:
  # The stream holds places but no velocities, so fill in the seconds between reports.
  - name: tacview
    from: exercise
    to: tacview
    emit: {mode: extrapolate, rate: 10}
  # One event a second for each entity, whatever the route's rate.
  - name: tak
    from: exercise
    to: tak
