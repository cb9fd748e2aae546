"""The doctor's own process. It examines the traffic that `checkup` gives it, and prints JSON."""

import json
import pickle
import sys
import time
from dataclasses import asdict

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD
from gateway.dis.datagrams import Datagrams
from gateway.dis.identifiers import ADDRESS_FIELDS, parse_exact
from gateway.doctor import messages
from gateway.doctor.examine import Diagnosis, examine, faults_left
from gateway.doctor.findings import Finding, sender_fix
from gateway.doctor.frames import FRAME_FAULTS
from gateway.doctor.sample import Sample

# For each endpoint, its settings and its recent traffic.
RecentTraffic = dict[str, tuple[Endpoint, list[Datagrams]]]

# The `doctor` command asks for an option where the page's user has to fill in the YAML.
_PAGE_WORDING = {
    messages.assumptions({}, {"zone": ""}): (
        "Traffic cannot show a UTM zone. Ask for it, and put it in place of ZONE, as in 11N."
    ),
    messages.assumptions({}, {"origin": ""}): (
        "Traffic cannot show a local origin. Ask for it, and put it in place of LAT and LON."
    ),
}


def _needless_frame(application: str) -> Finding:
    summary = "It sends standard DIS, but the endpoint declares another frame and so spoils it."
    fix = sender_fix(application, {"frame": {"position": "geocentric"}})
    remedy = "Remove the endpoint's frame, or make an exception for this application."
    return Finding("needless_frame", "fault", summary, {}, remedy, fix)


def _judge_declared_frames(diagnosis: Diagnosis, sample: Sample, endpoint: Endpoint) -> None:
    """Examines each sender again, as the endpoint's `frame` converts it.

    A fault that is then gone is marked as mended. A fault that is new is the frame's own.
    """
    for sender, reports in zip(diagnosis["senders"], sample.senders(), strict=True):
        application = parse_exact(sender["application"], ADDRESS_FIELDS)
        declared = endpoint.convention(application if application in endpoint.senders else None)
        if declared == STANDARD:
            continue
        left = faults_left(reports, declared)
        for finding in sender["findings"]:
            # A frame is right or wrong as a whole.
            codes = FRAME_FAULTS if finding["code"] in FRAME_FAULTS else {finding["code"]}
            if finding["severity"] == "fault" and not codes & left:
                remedy = "The endpoint's settings correct this." if finding["fix"] else ""
                finding |= {"severity": "mended", "fix": "", "remedy": remedy}
        if sender["frame"] == {} and left & FRAME_FAULTS:
            sender["findings"].append(asdict(_needless_frame(sender["application"])))


def diagnose(traffic: RecentTraffic) -> dict[str, Diagnosis]:
    diagnoses = {}
    for name, (endpoint, batches) in traffic.items():
        sample = Sample()
        for batch in batches:
            sample.add(batch)
        frames = [endpoint.frame, *(own.frame for own in endpoint.senders.values() if own.frame)]
        origin = next((frame.origin for frame in frames if frame.origin), None)
        zone = next((frame.zone for frame in frames if frame.zone), None)
        diagnosis = diagnoses[name] = examine(sample, origin, zone)
        _judge_declared_frames(diagnosis, sample, endpoint)
        for finding in (each for sender in diagnosis["senders"] for each in sender["findings"]):
            for for_command, for_page in _PAGE_WORDING.items():
                finding["remedy"] = finding["remedy"].replace(for_command, for_page)
    return diagnoses


if __name__ == "__main__":
    # Only the daemon writes to this pipe, so it is safe to unpickle.
    endpoints = diagnose(pickle.load(sys.stdin.buffer))
    json.dump({"endpoints": endpoints, "cpu_s": time.process_time()}, sys.stdout)
