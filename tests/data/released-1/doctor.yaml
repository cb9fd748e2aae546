# Written by dis-gateway doctor. Senders that are not listed pass unchanged.
endpoints:
  simulators:
    # listen: HOST:PORT
    senders:
      "1:1":
        frame: {attitude: ned, angles: degrees}
  standard:
    # send: HOST:PORT
routes:
  - name: mend
    from: simulators
    to: standard
