"""Damaged files end in a grid or a `NetworkError`. They are read in a child process with caps on memory and time."""

import io
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROUNDS, MOST_CPU_SECONDS = 150, 120
WORDS = ["", "0", "-1", "1e999", "99999999999", "NaN", "null", "true", "[", "]", "(", ":", ";", "'", "^", "end", "{}"]


def damaged(content, is_text, draw):
    if is_text:
        pieces = re.findall(rb"[\w.]+|\W", content)
        for _ in range(draw.randint(1, 2)):
            spots = [spot for spot, piece in enumerate(pieces) if draw.random() < 0.1 or piece[:1].isdigit()]
            pieces[draw.choice(spots)] = draw.choice([draw.choice(WORDS).encode(), draw.choice(pieces)])
        return b"".join(pieces)
    spot = draw.randrange(len(content))
    return content[:spot] + draw.choice([b"", draw.randbytes(1) + content[spot + 1 :]])


def fuzz(folder, rounds):
    import numpy as np
    from scipy.io import savemat

    from networks.convert import grid_from_pandapower
    from networks.errors import NetworkError
    from networks.io.matlab import variables_of
    from networks.io.sources import load_network
    from tests.networks.io.excel import to_excel

    saved = HERE.parents[1] / "validation/cases/generators/network.json"
    samples = {".m": (HERE / "feeder.m").read_bytes(), ".json": saved.read_bytes()}
    variables = variables_of(samples[".m"].decode())
    savemat(mat := io.BytesIO(), {"mpc": {key: variables[f"mpc.{key}"] for key in ("baseMVA", "bus", "gen", "branch")}})
    to_excel(load_network(saved), folder / "net.xlsx")
    samples |= {".mat": mat.getvalue(), ".xlsx": (folder / "net.xlsx").read_bytes()}
    if sys.platform == "linux":
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_SECONDS, MOST_CPU_SECONDS))
    draw, refused = random.Random(0), 0
    for _ in range(rounds):
        for suffix, content in samples.items():
            (path := folder / f"net{suffix}").write_bytes(damaged(content, suffix in (".m", ".json"), draw))
            try:
                grid = grid_from_pandapower(load_network(path))
            except NetworkError:
                refused += 1
            else:
                assert np.isfinite(np.r_[grid.admittance.data, grid.injections.power_mva, grid.slack_voltage_pu]).all()
    assert 0 < refused < rounds * len(samples)


@pytest.mark.slow
def test_damaged_files(tmp_path):
    command = [sys.executable, "-m", "tests.networks.io.test_fuzz", str(tmp_path), str(ROUNDS)]
    child = subprocess.run(command, cwd=HERE.parents[2], capture_output=True, text=True, timeout=600)
    assert child.returncode == 0, child.stderr[-2000:]


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
