"""The script of the example called scripted.

Each function gets one `gateway.Pdu` in standard DIS. It returns a Pdu, a list of them, or None to
drop the PDU. docs/python.md lists the attributes, and the names that `replace` takes.
"""

import gateway


def on_receive(pdu):
    """Gets each PDU that the cockpit sends."""
    if pdu.name == "data":
        return None  # The cockpit's private messages stay out of the exercise.
    if pdu.name == "entity_state" and not pdu.marking:
        number = pdu.entity.split(":")[2]
        return pdu.replace(marking=f"VIPER {number}")
    if pdu.name == "fire":
        return [pdu, gateway.comment(f"{pdu.entity} has fired", exercise=pdu.exercise)]
    return pdu


def on_send(pdu):
    """Gets each PDU that is about to be sent to the cockpit."""
    if pdu.force == "opposing":
        return pdu.replace(marking="UNKNOWN")
    return pdu
