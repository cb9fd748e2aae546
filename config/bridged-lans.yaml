# yaml-language-server: $schema=schema.json
# Joins a broadcast LAN and a multicast LAN whose simulators both use site 1.
# Put in your own interfaces and addresses.

endpoints:
  north:
    interface: eth0
    listen: 0.0.0.0:3000
    send: 192.0.2.255:3000
    allow_sources: [192.0.2.0/24]
  south:
    interface: eth1
    listen: 239.1.2.3:3000
    send: 239.1.2.3:3000
    ttl: 1

routes:
  # North's 1:1 appears as 11:1 in the south, and south's 1:1 as 21:1 in the north. The second pair
  # in each route changes the ID back, so that a shot at 11:1:5 reaches the north as a shot at 1:1:5.
  - name: southward
    from: north
    to: south
    rewrite:
      ids: {"1:1": "11:1", "21:1": "1:1"}
  - name: northward
    from: south
    to: north
    rewrite:
      ids: {"1:1": "21:1", "11:1": "1:1"}
