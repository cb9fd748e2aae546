# yaml-language-server: $schema=schema.json
# A Python script repairs a simulator's PDUs, and hides the opposing force's markings from it.
# Put the script beside this file: dis-gateway example rules.py > rules.py
# A script runs with the gateway's rights, even under `check`. See docs/python.md.

endpoints:
  cockpit:
    listen: 127.0.0.1:3001           # the simulator sends here
    send: 127.0.0.1:3002             # and listens here
    script: rules.py                 # a reload reads it again
  exercise:
    listen: 127.0.0.1:3003           # on a LAN: 0.0.0.0:3000
    send: 127.0.0.1:3000             # on a LAN: the subnet's broadcast address, port 3000

routes:
  - {name: out, from: cockpit, to: exercise}
  - {name: back, from: exercise, to: cockpit}
