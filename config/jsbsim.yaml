# yaml-language-server: $schema=schema.json
# A JSBSim or FlightGear aircraft joins the exercise.
# From a checkout, `python scripts/fly_jsbsim.py` runs this file and flies an F-16 into it.
# For FlightGear, delete `frame` and run: fgfs --native-fdm=socket,out,30,127.0.0.1,5550,udp

endpoints:
  jet:
    protocol: flightgear
    listen: 127.0.0.1:5550
    frame: {heights: ellipsoid}      # JSBSim's heights are above the ellipsoid, not sea level
    entity: {id: "3:2:1", type: "1.2.225.1.3", marking: VIPER1, force: friendly}
  exercise:
    send: 127.0.0.1:3000             # on a LAN: its broadcast address

routes:
  # The simulator sends every frame. The exercise needs only what dead reckoning would miss.
  - name: fly
    from: jet
    to: exercise
    emit: {mode: thin}

monitor: {listen: 127.0.0.1:8080}
