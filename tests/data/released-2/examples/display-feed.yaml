# yaml-language-server: $schema=schema.json
# Two displays that do no dead reckoning of their own.

endpoints:
  exercise:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000
  visual:
    send: 127.0.0.1:3010
  debrief:
    send: 127.0.0.1:3011

routes:
  # No delay: each entity is where it is predicted to be now, and corrections are blended in.
  - name: visual
    from: exercise
    to: visual
    emit: {mode: extrapolate, rate: 60, smoothing: 0.5, derive_rates: true}
  # A second late, but on the true path. Make the delay longer than the gap between reports.
  - name: debrief
    from: exercise
    to: debrief
    emit: {mode: interpolate, rate: 30, delay: 1.0}

monitor: {listen: 127.0.0.1:8080}
