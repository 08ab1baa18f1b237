"""CPU time and memory to read and convert a JSON network of 1,500 and 15,000 buses, beside pandapower.from_json."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandapower

from networks.convert import grid_from_pandapower
from networks.io.sources import load_network


def write_feeder(buses: int, path: Path) -> None:
    net, fed = pandapower.create_empty_network(), np.arange(1, buses)
    pandapower.create_buses(net, buses, 20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_lines(net, fed // 2, fed, 0.1, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pandapower.create_loads(net, fed, 0.001)
    pandapower.to_json(net, str(path))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for buses in (1_500, 15_000):
            write_feeder(buses, path := Path(folder, "net.json"))
            tracemalloc.start()
            grid_from_pandapower(load_network(path))
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            start = time.process_time()
            grid_from_pandapower(load_network(path))
            ours_s = time.process_time() - start
            pandapower.from_json(str(path))
            peer_s = time.process_time() - start - ours_s
            print(f"{buses:,} buses: {ours_s:.2f} s, {peak_mb:.0f} MB, {ours_s / peer_s:.1f} times from_json alone")
