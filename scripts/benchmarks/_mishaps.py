"""What befalls the machine in the soak: disks that fill or hang, workers that die or freeze, and reloads."""

import contextlib
import json
import os
import random
import resource
import signal
import subprocess
from collections import Counter
from pathlib import Path

from tests.cluster.processes import descendants, holder

_KINDS = "full disks", "hung disks", "killed workers", "frozen workers", "reloads"
FULL, HUNG, KILLED, FROZEN, RELOADS = _KINDS
_MEAN_GAP_S = 45
# Preloaded, it makes each write to an ordinary file wait for as long as the file $HUNG exists.
_HANGING_DISK = """
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
ssize_t write(int file, const void *bytes, size_t count) {
    struct stat status;
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode))
        while (access(getenv("HUNG"), F_OK) == 0) usleep(50000);
    return syscall(SYS_write, file, bytes, count);
}
"""


class Mishaps:
    """Camera `c` is left alone, so that its worker shows what hours do to it. `d` takes the blows."""

    def __init__(self, folder: Path, urls: dict[str, str], seconds: float, chance: random.Random) -> None:
        self.counts: Counter[str] = Counter()
        self.camera_file, self._hung = folder / "cameras.yaml", folder / "hung"
        library = folder / "hanging_disk.so"
        compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", str(library)]
        subprocess.run(compiler, input=_HANGING_DISK, text=True, check=True)
        self.environment = {"LD_PRELOAD": str(library), "HUNG": str(self._hung)}
        self._urls, self._chance, self._gap_s = urls, chance, min(_MEAN_GAP_S, seconds / 8)
        self._due = self._full_until = self._hung_until = 0.0
        self._deck: list[str] = []
        self._write_cameras()

    def go_on(self, now: float, run: int, serve: int) -> None:
        """`run` and `serve` are the ids of the two programs."""
        self._deck = self._deck or self._chance.sample(_KINDS, len(_KINDS))
        if now >= self._due and self._befall(self._deck[-1], now, serve):
            self.counts[self._deck.pop()] += 1
            self._due = now + self._chance.uniform(0, 2 * self._gap_s)
        self.set_disk([run, serve], full=now < self._full_until, hung=now < self._hung_until)

    def set_disk(self, programs: list[int], *, full: bool, hung: bool) -> None:
        """A limit on the size of their files stands in for a full disk."""
        largest = 1000 if full else resource.RLIM_INFINITY
        for pid in (each for program in programs for each in (program, *descendants(program))):
            with contextlib.suppress(OSError):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (largest, resource.RLIM_INFINITY))
        if hung:
            self._hung.touch()
        else:
            self._hung.unlink(missing_ok=True)

    def _befall(self, kind: str, now: float, serve: int) -> bool:
        """False if it must wait, because `d` is not being recorded."""
        if kind == FULL:
            self._full_until = now + self._chance.uniform(2, 8)
        elif kind == HUNG:
            self._hung_until = now + self._chance.uniform(5, 25)
        elif kind == RELOADS:
            self._reload(serve)
        elif worker := holder(serve, "/d/2"):
            deaths = [signal.SIGKILL, signal.SIGSEGV]
            os.kill(worker, signal.SIGSTOP if kind == FROZEN else self._chance.choice(deaths))
        else:
            return False
        return True

    def _reload(self, serve: int) -> None:
        if self.counts[RELOADS] % 4 == 3:
            self.camera_file.write_text("version: 1\ncameras: [")
        else:
            self._write_cameras(change=self.counts[RELOADS] + 1)
        os.kill(serve, signal.SIGHUP)

    def _write_cameras(self, change: int = 0) -> None:
        """`d` changes each time, and `e` comes and goes."""
        changing = {"url": self._urls["d"], "set": {"decode.startup_timeout_s": 30 + change}}
        cameras = {"c": self._urls["c"], "d": changing} | ({"e": self._urls["e"]} if change % 2 else {})
        self.camera_file.write_text(json.dumps({"version": 1, "cameras": cameras}))
