"""A process's peak memory, on Linux. `ru_maxrss` will not do: a child inherits its parent's."""

import re
from pathlib import Path


def peak_megabytes(pid: int | str = "self") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024
