"""What a process has used, from Linux's /proc."""

import os
import re
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    """With that of its ended children, such as Redis's rewrites of its append-only file."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def peak_memory_bytes(pid: int) -> int:
    [kilobytes] = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kilobytes) * 1024
