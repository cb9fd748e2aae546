"""Writes the configuration for `--write-config`, with the fixes that the doctor is sure of."""

from gateway.dis.datagrams import address_text, host_of
from gateway.doctor.examine import Diagnosis
from gateway.doctor.findings import sender_lines
from gateway.doctor.rates import DERIVE
from gateway.doctor.sample import Sample


def heard_at(sample: Sample) -> str:
    """Where to listen for most of this Entity State. Empty if the recording does not say."""
    address = next((each for each, _ in sample.destinations.most_common() if each[2]), None)
    if address is None:
        return ""
    host = host_of(address)
    if host.is_multicast or host.is_loopback:
        return address_text(address)
    # A broadcast address, or a host that the gateway may not be running on.
    return f"{'0.0.0.0' if host.version == 4 else '[::]'}:{address[2]}"


def _derives(diagnosis: Diagnosis) -> list[str]:
    """Rates that are merely absent are legal, so that advice stays a comment."""
    severities = {
        finding["severity"] if sender["frame"] is not None else "advice"
        for sender in diagnosis["senders"]
        for finding in sender["findings"]
        if finding["fix"] == DERIVE
    }
    return [f"    {'' if 'fault' in severities else '# '}{DERIVE}"] if severities else []


def _address(key: str, address: str) -> str:
    return f'    {key}: "{address}"' if address else f"    # {key}: HOST:PORT"


def configuration(diagnosis: Diagnosis, listen: str, send: str = "", interface: str = "") -> str:
    """Undecided frames are written as comments, so nothing is converted on a guess."""
    entries, comments = [], []
    for sender in diagnosis["senders"]:
        name = sender["application"]
        entries += sender_lines(name, sender["settings"]) if sender["settings"] else []
        if sender["frame"] is None:
            comments.append(f"{name} is not converted. The doctor's report says what is missing.")
        for candidate in sender["frame_candidates"]:
            comments.append("A frame that fits it, to complete and put under senders:")
            comments += [f"  {line}" for line in sender_lines(name, {"frame": candidate})]
    lines = ["# Written by dis-gateway doctor. Senders that are not listed keep their frame."]
    lines += ["endpoints:", "  simulators:", _address("listen", listen)]
    lines += [f'    interface: "{interface}"'] if interface else []
    lines += ["    senders:", *(f"      {line}" for line in entries)] if entries else []
    lines += [f"    # {line}" for line in comments]
    lines += ["  standard:", _address("send", send)]
    lines += ["routes:", "  - name: mend", "    from: simulators", "    to: standard"]
    return "\n".join(lines + _derives(diagnosis)) + "\n"
