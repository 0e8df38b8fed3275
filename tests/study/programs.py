"""Small programs that stand for a user's own. They are shell scripts, since those start quickly."""

import os
import sys
import time
from pathlib import Path

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="The programs are shell scripts.")
linux = pytest.mark.skipif(sys.platform != "linux", reason="It looks for processes in /proc.")
# It reads its first input from the command, and its second from a file.
SOLVE = """#!/bin/sh
awk -v a="$1" '/^span/ {
    print "iteration 1: stress = 0"
    printf "final stress = %.15g\\n", a * $3 * $3 + sin(a / 2)
    printf "mass %.15g\\n", a + $3 > "out.txt"
}' deck.inp
"""
READ = {"stress": r"stress = (\S+)", "mass": {"file": "out.txt", "pattern": r"mass (\S+)"}}
BOUNDS = {"load": (1, 9), "span": (2, 4)}
# It starts a child that ignores being asked to end, notes both, and waits.
HANG = "(trap '' TERM; exec sleep 300) & echo $! $$ > new; mv new pids; sleep 300"


def write_program(folder, before=""):
    (folder / "solve").write_text(SOLVE.replace("\n", f"\n{before}\n", 1))
    (folder / "solve").chmod(0o755)
    (folder / "deck.inp").write_bytes(b"* caf\xe9 {not} {{a: 1}}\r\nspan = {{ span }} \r\n")


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def alive(folder):
    """The noted processes that still run. One that has ended may wait a while to be reaped."""
    pids = [pid for path in folder.glob("**/pids") for pid in path.read_text().split()]
    states = (os.popen(f"cat /proc/{pid}/stat 2>/dev/null").read().split()[2:3] for pid in pids)
    assert pids and Path("/proc").is_dir()
    return [state for state in states if state not in ([], ["Z"])]
