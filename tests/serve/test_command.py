"""`streamvr serve` as it is left running: reboots, faults, recordings and signals."""

import json
import os
import shutil
import signal
import subprocess
import time
from datetime import datetime
from itertools import islice, pairwise

import av
import numpy as np
import pytest

from streamvr.serve.segments import MARK, SEGMENT_NAME
from tests.live.servers import PASSWORD, RtspServer, free_port, silent_server, wait_until
from tests.monitor.support import Client as Monitor
from tests.serve.support import Served, in_order, number_of, pictures, pitch, played, program
from tests.support import run_cli


def segments(folder):
    return sorted(folder.glob("2*.mp4"), key=lambda path: path.stat().st_mtime)


def began(segment):
    return datetime.strptime(segment.name[:20] + ".mp4", SEGMENT_NAME).timestamp()


def test_a_player_outlasts_a_reboot_and_later_segments_have_true_names(clip, tmp_path):
    camera = RtspServer(clip)
    with (
        camera,
        Served(tmp_path, f"door={camera.url()}", "--record", tmp_path, env={"TZ": "IST-5:30"}) as served,
    ):
        with pictures(served.urls["door"]) as shown:
            seen = list(islice(shown, 30))
            camera.kill()
            while seen[-1][0] is not None:  # until the picture that says "no signal"
                seen.append(next(shown))
            back = time.time()
            camera.start()
            while seen[-1][0] is None:
                seen.append(next(shown))
            arrived = time.time()
            seen += islice(shown, 25)
        assert served.stop(signal.SIGINT) == 0
    assert in_order([number for number, _ in seen[-25:]])
    assert all(later > earlier for (_, earlier), (_, later) in pairwise(seen[1:]))
    first, second = segments(tmp_path / "door")
    assert "+0530" in second.name and began(first) < back - 4 and back - 1 <= began(second) <= arrived
    for segment in first, second:
        with av.open(segment) as recording:
            assert recording.streams.audio and len(list(recording.decode(video=0))) >= 25


def test_one_cameras_fault_touches_no_other_and_a_lost_folder_no_player(clip, tmp_path):
    folder = tmp_path / "100% kept"
    with RtspServer(clip, password=PASSWORD) as locked:
        cameras = [
            f"door={clip}",
            f"locked={locked.url(credentials='admin:hunter2@')}",
            f"absent=rtsp://127.0.0.1:{free_port()}/",
        ]
        with Served(
            tmp_path, *cameras, "--record", folder, "--segment-s", 1, "--monitor", 0, cameras=3
        ) as served:
            monitor = Monitor(served.monitor_port)
            wait_until(lambda: monitor.json("/healthz")["down"] == ["locked", "absent"])
            wait_until(lambda: "password" in served.log)
            with pytest.raises(av.error.HTTPServerError):
                played(served.urls["locked"], 1)
            with pictures(served.urls["door"]) as shown:
                numbers = [next(shown)[0]]
                shutil.move(folder, tmp_path / "unmounted")
                folder.touch()
                while "door.encode" not in monitor.json("/healthz")["down"]:
                    numbers += [next(shown)[0] for _ in range(5)]
                folder.unlink()
                while "door.encode" in monitor.json("/healthz")["down"]:
                    numbers += [next(shown)[0] for _ in range(5)]
                summary = monitor.json("/page/state")["nodes"][0]["summary"]
            assert numbers == sorted(set(numbers)) and len(numbers) > 0.8 * (numbers[-1] - numbers[0])
            assert (summary["address"], summary["players"], summary["on_disk"]) == (
                served.urls["door"],
                1,
                True,
            )
            assert all(b"hunter2" not in monitor.request(path).body for path in ("/metrics", "/page/state"))
            assert served.stop() == 0
    assert segments(folder / "door") and "hunter2" not in served.log


def test_a_player_stays_through_dusk_and_dawn_and_hears_converted_sound(clip, tmp_path):
    """The noise lasts from 2 s to 6 s, and spares the frames' numbers."""
    noise = "crop=iw:ih-16:0:16,noise=alls=30:allf=t:enable='between(t,2,6)'"
    options = f"-f lavfi -i sine=440:r=16000 -vf split[a][b];[b]{noise}[c];[a][c]overlay=0:16 -t 60 -g 25"
    options += " -bf 0 -preset veryfast -c:a pcm_s16le -v error dusk.mkv"
    subprocess.run([program("ffmpeg"), "-i", clip, *options.split()], cwd=tmp_path, check=True)
    numbers, sound = [], []
    with Served(tmp_path, f"door={tmp_path / 'dusk.mkv'}") as served:
        with av.open(served.urls["door"], options={"rtsp_transport": "tcp"}, timeout=90) as player:
            after_dawn = 0
            for each in player.decode():
                if isinstance(each, av.AudioFrame):
                    sound.append(each.to_ndarray()[0])
                    continue
                numbers.append(number_of(each.to_ndarray()))
                if (after_dawn := after_dawn + ("copied from here on" in served.log)) > 25:
                    break
        assert after_dawn > 25 and "encoded from here on" in served.log
    assert numbers == sorted(set(numbers)) and len(numbers) > 0.8 * (numbers[-1] - numbers[0])
    assert pitch(np.concatenate(sound), 16000) == pytest.approx(440, abs=2)


def test_a_restart_goes_on_beside_old_recordings_and_a_limit_deletes_only_those(clip, tmp_path):
    arguments = [f"door={clip}", "--record", tmp_path, "--segment-s", 1]
    folder = tmp_path / "door"
    with Served(tmp_path, *arguments, "--report", tmp_path / "report.json") as served:
        wait_until(lambda: len(segments(folder)) >= 2)
        assert served.stop() == 0
    assert json.loads((tmp_path / "report.json").read_text())["status"] == "stopped"
    old, *kept = segments(folder)
    contents = [path.read_bytes() for path in kept]
    foreign = folder / "20200101-000000+0000.mp4"
    foreign.write_bytes(old.read_bytes().replace(MARK.encode(), b"x" * len(MARK)))
    for path in old, foreign:
        os.utime(path, (1e9, 1e9))
    with Served(tmp_path, *arguments, "--keep-days", 1) as served:
        wait_until(lambda: not old.exists() and len(segments(folder)) > len(kept) + 1)
        assert served.stop() == 0
    assert foreign.exists() and [path.read_bytes() for path in kept] == contents


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_before_the_first_picture_exits_cleanly(tmp_path, stop):
    with silent_server() as port, Served(tmp_path, f"door=rtsp://127.0.0.1:{port}/") as served:
        assert served.stop(stop) == 0 and "Traceback" not in served.log


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--keep-days", "3"], "--record DIR"),
        (["--record", "out", "--keep-gb", "0"], "above 0"),
        (["--record", "out", "--record-original", "./out"], "different folders"),
        (["--record", "taken"], "can't record in taken"),
        (["--codec", "vp9"], "H.264 or HEVC"),
        (["--rtsp", "TAKEN"], "the RTSP server can't listen"),
    ],
)
def test_a_wrong_call_is_refused_by_name(clip, tmp_path, arguments, words):
    (tmp_path / "taken").touch()
    with silent_server() as port:
        arguments = [each.replace("TAKEN", str(port)) for each in arguments]
        done = run_cli("serve", f"door={clip}", "--rtsp", 0, *arguments, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr and not done.stdout
    assert os.listdir(tmp_path) == ["taken"]
