"""Real programs with their default settings: `python programs.py NAME sender|receiver`.

A sender runs until it is ended. A receiver exits once it has heard from the sender.
"""

import sys
import time


def forever(action):
    while True:
        action()
        time.sleep(0.1)


def zenoh(sending):
    import zenoh

    with zenoh.open(zenoh.Config()) as session:
        if sending:
            forever(lambda: session.put("mesh/test", "hello"))
        print(session.declare_subscriber("mesh/test").recv().payload.to_string())


def mavlink(sending):
    from pymavlink import mavutil

    if sending:
        link = mavutil.mavlink_connection("udpbcast:10.0.255.255:14550", source_system=42)
        forever(lambda: (link.mav.heartbeat_send(2, 3, 0, 0, 4), link.recv_msg()))
    link = mavutil.mavlink_connection("udpin:0.0.0.0:14550")
    print("hello" if link.wait_heartbeat().get_srcSystem() == 42 else "a stranger")


def lcm(sending):
    import lcm

    bus = lcm.LCM("udpm://239.255.76.67:7667?ttl=1")  # LCM's own default is to stay on the host
    if sending:
        forever(lambda: bus.publish("TEST", b"hello"))
    bus.subscribe("TEST", lambda _, data: print(data.decode()))
    bus.handle()


def zeroconf(sending):
    import zeroconf

    kind = "_test._udp.local."
    with zeroconf.Zeroconf() as responder:
        if sending:
            address, text = ["10.0.0.1"], {"say": "hello"}
            responder.register_service(
                zeroconf.ServiceInfo(
                    kind, f"a.{kind}", 9, properties=text, parsed_addresses=address
                )
            )
            forever(lambda: None)
        while not (service := responder.get_service_info(kind, f"a.{kind}")):
            pass
        print(service.properties[b"say"].decode())


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2] == "sender")
