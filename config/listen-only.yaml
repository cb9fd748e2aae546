# yaml-language-server: $schema=schema.json
# Watches and records an exercise, and sends nothing.
# With no routes, the gateway receives on every endpoint that has `listen`.

endpoints:
  exercise:
    listen: 127.0.0.1:3000           # on a LAN: 0.0.0.0:3000

monitor: {listen: 127.0.0.1:8080}
record: {path: exercise.pcapng}
