# yaml-language-server: $schema=schema.json
# Sends smooth motion to two displays that do no dead reckoning of their own.

endpoints:
  exercise:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
  visual:
    send: 127.0.0.1:3010
  debrief:
    send: 127.0.0.1:3011

routes:
  # This route adds no delay. It predicts where each entity is now, and blends in corrections.
  - name: visual
    from: exercise
    to: visual
    emit: {mode: extrapolate, rate: 60, smoothing: 0.5, derive_rates: true}
  # This route shows each entity a second late, but on its true path.
  # Make the delay longer than the gap between reports.
  - name: debrief
    from: exercise
    to: debrief
    emit: {mode: interpolate, rate: 30, delay: 1.0}

monitor: {listen: 127.0.0.1:8080}
