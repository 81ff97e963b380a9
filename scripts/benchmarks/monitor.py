"""What the monitor costs a graph that uses both cores, with no viewer and with one."""

import contextlib
import http.client
import json
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from scripts.benchmarks.harness import Bench
from streamvr import Graph
from streamvr.monitor import serving
from tests.live.servers import free_port
from tests.support import add_noise, real_frames, write_video

FRAMES, REPEATS, IDLE_S = 250, 3, 3


@dataclass
class Viewer:
    """Asks for what the page asks for, and decodes nothing: a browser would be on another machine."""

    query: str = ""
    bytes_per_second: float = float("inf")
    pictures: int = 0

    @contextlib.contextmanager
    def watching(self, port: int) -> Iterator[None]:
        self.pictures, over = 0, threading.Event()

        def watch() -> None:
            while not over.wait(0.05):
                with (
                    contextlib.suppress(OSError, http.client.HTTPException),  # before and after the run
                    contextlib.closing(
                        http.client.HTTPConnection("127.0.0.1", port, timeout=10)
                    ) as connection,
                ):
                    self._follow(connection, over)

        thread = threading.Thread(target=watch)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _follow(self, connection: http.client.HTTPConnection, over: threading.Event) -> None:
        def get(path: str) -> bytes:
            connection.request("GET", path)
            response, body = connection.getresponse(), b""
            while not over.is_set() and (chunk := response.read(1 << 16)):
                body += chunk
                over.wait(len(chunk) / self.bytes_per_second)
            return body

        picture = sample = state_due = 0
        while not over.is_set():
            if time.monotonic() > state_due:
                numbers = re.findall(rb'"number":(\d+)', get(f"/page/state?seen={sample}"))
                sample, state_due = max([sample, *map(int, numbers)]), time.monotonic() + 0.5
            if found := re.search(
                rb'"number": (\d+)', get(f"/page/picture?before=0&after=1&seen={picture}{self.query}")
            ):
                picture, self.pictures = int(found[1]), self.pictures + 1
            else:
                over.wait(0.06)


def run(bench: Bench) -> None:
    noisy = add_noise(real_frames("bigbuckbunny", 50, (640, 360)), 10)
    looped = (noisy[index % 50].replace(time=Fraction(index, 25)) for index in range(FRAMES))
    clip, report = write_video(bench.scratch / "noisy.y4m", looped), bench.scratch / "report.json"
    command = ["run", "denoise", "-i", clip, "-o", "-", "--report", report, "--overwrite"]
    cases = {
        "no monitor": None,
        "no viewer": None,
        "a viewer on a 100 kB/s line": Viewer(bytes_per_second=100e3),
        "a viewer": Viewer(),
        "a viewer of the mosquito map": Viewer("&mosquito=1"),
    }
    bench.streamvr(*command, "--set", "decode.end_s=1")  # fills the kernel cache
    results: dict[str, list[tuple[float, float, float]]] = {name: [] for name in cases}
    for _ in range(REPEATS):
        for name, viewer in cases.items():
            port = free_port()
            with viewer.watching(port) if viewer else contextlib.nullcontext():
                timing = bench.streamvr(*command, *["--monitor", port] * (name != "no monitor"))
            seconds = json.loads(report.read_text())["seconds"]
            results[name].append(
                (FRAMES / seconds, timing.cpu_seconds, viewer.pictures / seconds if viewer else 0)
            )
    best = {name: (max(runs), min(cpu for _, cpu, _ in runs)) for name, runs in results.items()}
    (plain_rate, _, _), plain_cpu = best["no monitor"]
    bench.table(
        f"The monitor's cost: denoising {FRAMES} frames of 640×360 from a file, best of {REPEATS}",
        ["", "frames/s", "change", "CPU s", "change", "pictures/s seen"],
        [
            [
                name,
                f"{rate:.1f}",
                f"{rate / plain_rate - 1:+.1%}",
                cpu,
                f"{cpu / plain_cpu - 1:+.1%}",
                f"{seen:.1f}",
            ]
            for name, ((rate, _, seen), cpu) in best.items()
        ],
    )
    bench.table(
        "The monitor's own work with no viewer",
        ["nodes", "share of one core"],
        [[nodes, f"{_idle_share(nodes):.2%}"] for nodes in (3, 48)],
    )


def _idle_share(nodes: int) -> float:
    """Beside a graph that waits for its first frame, so that all the CPU time is the monitor's."""
    over = threading.Event()

    def silence() -> Iterator[None]:
        over.wait()
        yield from ()

    graph = Graph().feed("0", silence())
    for index in range(1, nodes):
        graph.add(str(index), "crop", input=str(index - 1), width=16)
    started = graph.start()

    def share() -> float:
        began = time.process_time()
        time.sleep(IDLE_S)
        return (time.process_time() - began) / IDLE_S

    time.sleep(0.5)
    without = share()
    with serving("0") as attach:
        attach(started)
        monitored = share()
    over.set()
    started.result()
    return monitored - without
