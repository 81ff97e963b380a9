"""Half an hour of cameras, servers, disks and workers that fail in a seeded random mix. Needs Linux and `cc`.

SOAK_MINUTES and SOAK_SEED change the length and the mix. It exits with 1 if anything went wrong.
"""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import av

from scripts.benchmarks._mishaps import FROZEN, KILLED, Mishaps
from scripts.benchmarks.harness import Bench
from tests.cluster.processes import descendants, is_alive
from tests.live.moody_camera import Listener, Mood, MoodyCamera
from tests.live.servers import free_port
from tests.support import STREAMVR

PASSWORD = "hunter2secret"
MARKS = 6
ALWAYS_THERE = "abcd"
HANG_S = 120  # without a byte recorded; the worst run of moods takes about half of it
STOP_S = 15
_TWO_WORKERS = {"STREAMVR_THREADS": "2"}  # on any machine, so that a third camera adds no process
FAULTS: list[dict[str, Any]] = [
    {"answer": "404 Not Found"},
    {"answer": "503 Service Unavailable"},
    {"size": None, "sound": "PCMU", "seconds": 2},
    {"size": (96, 64)},
    {"transports": ("UDP",)},
    {"states_rate": False},
    {"even_fragments": True},
    {"loss": 0.03},
    {"stall_s": 3},
    {"night_rate": 2},
    {"rate": 1 / 3, "states_rate": False, "seconds": 16},
    {"key_every": 200, "first_frame": 60, "seconds": 20},
    {"first_stamp": 2**32 - 200_000},
    {"sound_pace": 0.9, "seconds": 15},
    {"sound_pace": 1.1, "seconds": 15},
    {"sound_pace": 0},
    {"sound": "AAC", "aac_config": ""},
    {"sound": "AAC", "aac_config": "1210"},
    {"sound_first": True},
    {"noise": 12, "seconds": 20},  # restoring takes over from copying
]


def run(bench: Bench) -> None:
    seconds, seed = 60 * float(os.environ.get("SOAK_MINUTES", 30)), int(os.environ.get("SOAK_SEED", 0))
    with contextlib.ExitStack() as stack:
        cameras = {name: stack.enter_context(MoodyCamera(_moods(f"{seed} {name}"))) for name in "abcde"}
        urls = {name: f"{camera.url}?loginuse=admin&loginpas={PASSWORD}" for name, camera in cameras.items()}
        server, port = stack.enter_context(_FlakyServer(random.Random(seed))), free_port()
        mishaps = Mishaps(bench.scratch, urls, seconds, random.Random(seed))
        graph, variables = _graph(bench.scratch, urls, server.port), mishaps.environment
        served = mishaps.camera_file.name, "--rtsp", f"127.0.0.1:{port}", "--record", ".", "--segment-s", "15"
        programs = [
            stack.enter_context(_Program(bench.scratch, variables, "run", graph)),
            stack.enter_context(_Program(bench.scratch, variables | _TWO_WORKERS, "serve", *served)),
        ]
        players = [_Player(f"rtsp://127.0.0.1:{port}/{name}", server.closed) for name in "cd"]
        longest_wait = _watch(programs, bench.scratch, seconds, mishaps)
        workers = [pid for program in programs for pid in descendants(program.pid)]
        stops = [program.stop() for program in programs]
    bench.table(
        f"`run` and `serve`, with two cameras each: {seconds / 60:g} minutes of faults (seed {seed})",
        ["minutes", *(f"`{p.name}`: {what}" for p in programs for what in ("MB", "threads", "open files"))],
        (
            [f"{seconds / 60 * (mark + 1) / MARKS:g}", *(cell for p in programs for cell in p.typical(mark))]
            for mark in range(MARKS)
        ),
    )
    files = [path for name in cameras for path in (bench.scratch / name).glob("*")]
    frames = {path: _frames_played(path) for path in files}
    texts = [*(program.said.encode() for program in programs), *(path.read_bytes() for path in files)]
    struck = mishaps.counts[KILLED] + mishaps.counts[FROZEN]  # each may have just begun a segment
    wrong = {
        "exits with an error": sum(status != 0 for status, _ in stops),
        "programs that hoard memory, threads or files": sum(program.hoards for program in programs),
        "tracebacks": sum(program.said.count("Traceback") for program in programs),
        "hangs": sum(wait > HANG_S for wait in longest_wait.values()),
        "recordings that do not play": max(0, sum(not count for count in frames.values()) - struck),
        "workers that were lost unasked": max(0, programs[1].said.count("restarted, because") - struck),
        "processes left behind": sum(map(is_alive, workers)),
        "files or logs with the password": sum(PASSWORD.encode() in text for text in texts),
    }
    seen = {
        "connections to the cameras": sum(len(camera.played) for camera in cameras.values()),
        "connections of the relay": server.calls,
        **mishaps.counts,
        "recordings": len(files),
        "frames that they play": sum(frames.values()),
        "frames that a player got from `serve`": sum(player.frames for player in players),
        "longest wait for a recorded byte, s": round(max(longest_wait.values())),
        "from SIGINT to exit, s": max(took for _, took in stops),
    }
    bench.table("What happened", ["", "measured"], (seen | wrong).items())
    if any(wrong.values()):
        unplayable = [str(path) for path, count in frames.items() if not count]
        raise SystemExit("\n".join([*(program.said[-3000:] for program in programs), *unplayable]))


def resources(pid: int) -> list[int]:
    """Resident megabytes, threads and open files, with those of its workers."""
    return [sum(column) for column in zip(*map(_own_resources, (pid, *descendants(pid))), strict=True)]


def _own_resources(pid: int) -> list[int]:
    process = Path(f"/proc/{pid}")
    pages = int((process / "statm").read_text().split()[1])
    counts = (len(os.listdir(process / name)) for name in ("task", "fd"))
    return [round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6), *counts]


def _moods(seed: str) -> Iterator[Mood]:
    chance = random.Random(seed)
    yield Mood(seconds=10)  # a camera that has never worked is taken for a wrong address
    while True:
        mood = Mood(
            seconds=chance.uniform(2, 12),
            ending=chance.choice(["hang up", "reset", "silence"]),
            first_stamp=chance.choice([0, chance.getrandbits(32)]),
            sound=chance.choice([None, "PCMU", "PCMA", "AAC"]),
        )
        for fault in chance.sample(FAULTS, chance.randrange(4)):
            mood = replace(mood, **fault)
        yield mood


def _graph(folder: Path, urls: dict[str, str], relay_port: int) -> str:
    """Camera `a` is recorded in segments and relayed. `b` comes by UDP, and is both followed and encoded."""
    nodes: dict[str, dict[str, object]] = {}
    for name, options in (("a", {}), ("b", {"transport": "udp"})):
        (folder / name).mkdir()
        nodes[f"{name}_in"] = {"type": "decode", "url": urls[name], **options}
        nodes[f"{name}_mend"] = {"type": "conceal", "input": f"{name}_in"}
        nodes[name] = {"type": "denoise", "input": f"{name}_mend", "deblock": True, "least_sigma": 2}
    outputs = [
        {"input": "a", "url": "a/%H%M%S.mp4", "segment_s": 10, "follow_input": True},
        {"input": "a", "url": f"tcp://127.0.0.1:{relay_port}", "follow_input": True},
        {"input": "b", "url": "b/whole.mkv", "follow_input": True},
        {"input": "b", "url": "b/%H%M%S.ts", "segment_s": 30},
    ]
    nodes |= {f"out{number}": {"type": "encode", **output} for number, output in enumerate(outputs)}
    (folder / "soak.yaml").write_text(json.dumps({"version": 1, "nodes": nodes}))
    return "soak.yaml"


def _watch(programs: list["_Program"], folder: Path, seconds: float, mishaps: Mishaps) -> dict[str, float]:
    """Returns each camera's longest wait for a recorded byte."""
    began, ids = time.monotonic(), [program.pid for program in programs]
    sizes, grew, longest = (dict.fromkeys(ALWAYS_THERE, 0.0) for _ in range(3))
    while (now := time.monotonic() - began) < seconds and all(program.alive for program in programs):
        if all(sizes.values()):
            mishaps.go_on(now, *ids)
        for program in programs:
            program.sample(int(MARKS * now / seconds))
        for name, before in sizes.items():
            with contextlib.suppress(FileNotFoundError):
                sizes[name] = sum(entry.stat().st_size for entry in os.scandir(folder / name))
            grew[name] = now if sizes[name] != before else grew[name]
            longest[name] = max(longest[name], now - grew[name])
        time.sleep(1)
    mishaps.set_disk(ids, full=False, hung=False)
    return longest


def _frames_played(path: Path) -> int:
    """None count if more than a tenth of the pictures, which lost packets may explain, can't be decoded."""
    packets = frames = 0
    with contextlib.suppress(av.FFmpegError, IndexError), av.open(str(path)) as recording:
        for packet in recording.demux(recording.streams.video[0]):
            packets += bool(packet.size)
            with contextlib.suppress(av.FFmpegError):
                frames += len(packet.decode())
    return frames if frames >= 0.9 * packets - 1 else 0


class _Program(subprocess.Popen[str]):
    def __init__(self, folder: Path, variables: dict[str, str], name: str, *arguments: str) -> None:
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        super().__init__(
            [*STREAMVR, name, *arguments], cwd=folder, env=os.environ | variables, text=True, **pipes
        )
        self.name, self.said = name, ""
        self._samples: list[list[list[int]]] = [[] for _ in range(MARKS)]
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.wait()

    @property
    def alive(self) -> bool:
        return self.poll() is None

    @property
    def hoards(self) -> bool:
        """The first mark holds the start, and faults that have yet to come."""
        pairs = zip(self.typical(1), self.typical(MARKS - 1), strict=True)
        return any(late > 1.25 * early + 5 for early, late in pairs)

    def sample(self, mark: int) -> None:
        with contextlib.suppress(OSError):
            self._samples[mark].append(resources(self.pid))

    def typical(self, mark: int) -> list[int]:
        """Medians, since threads and files come and go with each connection."""
        return [round(median(column)) for column in zip(*self._samples[mark] or [[0] * 3], strict=True)]

    def stop(self) -> tuple[int | None, float]:
        """The exit status, which is None for a program that had ended or would not, and the time taken."""
        was_alive, began = self.alive, time.monotonic()
        self.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(STOP_S)
        took = time.monotonic() - began
        self._reader.join(1)
        return self.returncode if was_alive else None, took

    def _read(self) -> None:
        for line in self.stdout or ():
            self.said += line


class _FlakyServer(Listener):
    """Takes the relay for a while, then stalls or hangs up."""

    def __init__(self, chance: random.Random) -> None:
        super().__init__()
        self._chance, self.calls = chance, 0

    def attend(self, client: socket.socket) -> None:
        self.calls += 1
        end = time.monotonic() + self._chance.uniform(1, 60)
        while time.monotonic() < end and client.recv(65536):
            pass
        self.closed.wait(self._chance.choice([0, 8]))


class _Player:
    """Watches for a few seconds, again and again."""

    def __init__(self, url: str, done: threading.Event) -> None:
        self.frames = 0
        threading.Thread(target=self._watch, args=(url, done), daemon=True).start()

    def _watch(self, url: str, done: threading.Event) -> None:
        while not done.wait(5):
            with (
                contextlib.suppress(av.FFmpegError, IndexError),
                av.open(url, container_options={"rtsp_transport": "tcp"}, timeout=5) as stream,
            ):
                for _ in zip(range(100), stream.decode(video=0), strict=False):
                    self.frames += 1
