"""`python -m testbed.hosts.hls`: a trial view, or one process's share of a load. See client/protocol.py."""

from testbed.hosts.client.protocol import serve
from testbed.hosts.hls.seats import Seats
from testbed.hosts.hls.trial import TrialClient

serve(lambda job: TrialClient(job["trial"]) if "trial" in job else Seats(**job))
