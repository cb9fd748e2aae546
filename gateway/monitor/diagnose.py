"""The doctor's own process. It examines the traffic that `checkup` gives it, and prints JSON."""

import json
import pickle
import sys
import time
from dataclasses import replace

import numpy as np

from gateway.capture.read.endpoints import RecordedEndpoint
from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagrams
from gateway.doctor import messages
from gateway.doctor.examine import Diagnosis, examine
from gateway.doctor.sample import Sample

# For each endpoint, its settings and its recent traffic.
RecentTraffic = dict[str, tuple[Endpoint, list[Datagrams]]]

# The `doctor` command asks for an option where the page's user has to fill in the YAML.
_PAGE_WORDING = {
    messages.assumptions({}, {"zone": ""}): (
        "Traffic cannot show a UTM zone. Ask for it, and give it as the frame's zone, such as 11N."
    ),
    messages.assumptions({}, {"origin": ""}): (
        "Traffic cannot show a local origin. Ask for it, and give it as the frame's origin."
    ),
}


def diagnose(traffic: RecentTraffic) -> dict[str, Diagnosis]:
    diagnoses = {}
    for name, (endpoint, batches) in traffic.items():
        sample, declared = Sample(), np.array([RecordedEndpoint(name, settings=endpoint)])
        for batch in batches:
            sample.add(replace(batch, endpoint=declared.repeat(len(batch))))
        frames = [endpoint.frame, *(own.frame for own in endpoint.senders.values() if own.frame)]
        origin = next((frame.origin for frame in frames if frame.origin), None)
        zone = next((frame.zone for frame in frames if frame.zone), None)
        diagnosis = diagnoses[name] = examine(sample, origin, zone)
        for finding in (each for sender in diagnosis["senders"] for each in sender["findings"]):
            for for_command, for_page in _PAGE_WORDING.items():
                finding["remedy"] = finding["remedy"].replace(for_command, for_page)
    return diagnoses


if __name__ == "__main__":
    # Only the daemon writes to this pipe, so it is safe to unpickle.
    endpoints = diagnose(pickle.load(sys.stdin.buffer))
    json.dump({"endpoints": endpoints, "cpu_s": time.process_time()}, sys.stdout)
