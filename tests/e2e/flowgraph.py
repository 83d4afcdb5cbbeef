"""A real GNU Radio flowgraph: sends a ramp through the ZeroMQ sink that the JSON argument describes."""
import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq


def tag(offset, key, value):
    if key == "rx_time":
        value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value if key == "rx_time" else pmt.to_pmt(value)))


def build(top, endpoint, sink, pass_tags, channels=1, key="", tags=(), count=1 << 16, rate_hz=1e5):
    keyed = {"key": key} if key else {}
    make = {"pub": zeromq.pub_sink, "push": zeromq.push_sink, "rep": zeromq.rep_sink}[sink]
    join = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
    for channel in range(channels):
        # PUB does not wait for a host, so its ramp repeats, at a radio's pace.
        source = blocks.vector_source_c(np.arange(count) + 1j * channel, sink == "pub", 1, [tag(*t) for t in tags])
        pace = [blocks.throttle(gr.sizeof_gr_complex, rate_hz)] if sink == "pub" else []
        top.connect(source, *pace, (join, channel))
    top.connect(join, make(gr.sizeof_gr_complex, channels, endpoint, 100, pass_tags, -1, **keyed))


flowgraph = gr.top_block()
for description in json.loads(sys.argv[1]):
    build(flowgraph, **description)
flowgraph.start()
sys.stdin.read()
flowgraph.stop()
flowgraph.wait()
