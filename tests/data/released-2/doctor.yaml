# Written by dis-gateway doctor. Senders that are not listed keep their frame.
endpoints:
  simulators:
    listen: "127.0.0.1:3000"
    senders:
      "1:1":
        frame: {attitude: ned, angles: degrees}
  standard:
    # send: HOST:PORT
routes:
  - name: mend
    from: simulators
    to: standard
