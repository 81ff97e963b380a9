"""Runs the kernels' tests and one `restore` on an emulated 64-bit ARM. Emulation says nothing of speed.

    python -m scripts.upkeep.arm                 both
    python -m scripts.upkeep.arm restore         `restore` alone, compared with this machine's result
    python -m scripts.upkeep.arm tests/kernels   any other arguments go to pytest

It needs Debian with `qemu-user`, and neither root nor binfmt_misc. Debian's arm64 Python and PyPI's aarch64
wheels are unpacked in .venv-arm, and the system's packages stay as they are. Delete it to renew them.
"""

import compileall
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.support import ROOT, add_noise, psnr, read_video, real_frames, write_video

VENV = ROOT / ".venv-arm"
SYSTEM, PYTHON = VENV / "system", VENV / "bin/python"
DEBIAN_PACKAGES = ["python3", "libstdc++6"]
TEST_PACKAGES = ["hypothesis", "pytest", "pytest-timeout", "scikit-image", "scikit-video"]
FOLDERS = ["kernels", "restoration", "metrics", "temporal", "nodes", "arrays"]
TESTS = [*(f"tests/{folder}" for folder in FOLDERS), "-k", "kernel or twin or formula or equations"]
TOLERANCE = 0.1  # dB; vectors of another width add in another order

# A Raspberry Pi 4. LLVM learns the processor from /proc/cpuinfo, where QEMU would show the host's.
CPU = "cortex-a72"
CPU_INFO = """\
processor\t: 0
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
"""


def unpack_debian() -> None:
    """apt gets a state of its own, in which nothing is installed, so it fetches every dependency."""
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder)
        for name in ("lists", "archives"):
            (state / name / "partial").mkdir(parents=True)
        (state / "status").touch()
        (state / "apt.conf").write_text(
            f'Dir::State "{state}"; Dir::State::status "{state}/status"; Dir::Cache "{state}";\n'
            'APT::Architecture "arm64"; APT::Install-Recommends "false"; APT::Sandbox::User "root";\n'
            '#clear APT::Architectures;\nAPT::Architectures { "arm64"; };\n'
            "#clear APT::Update;\n#clear DPkg;\n"  # these hooks act on the system's own state
        )
        apt = ["apt-get", "-qq", "--config-file", str(state / "apt.conf")]
        subprocess.check_call([*apt, "update", "--error-on=any"])
        subprocess.check_call([*apt, "install", "--download-only", *DEBIAN_PACKAGES])
        SYSTEM.mkdir(parents=True)
        for package in state.glob("archives/*.deb"):
            subprocess.check_call(["dpkg-deb", "--extract", package, SYSTEM])
    for name in ("lib", "lib64"):  # from Debian 13 on, packages count on these links
        if not (SYSTEM / name).exists():
            (SYSTEM / name).symlink_to(f"usr/{name}")
    (SYSTEM / "proc").mkdir(exist_ok=True)
    (SYSTEM / "proc/cpuinfo").write_text(CPU_INFO)


def install_wheels() -> None:
    python = (SYSTEM / "usr/bin/python3").resolve().name
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    glibc = int(os.confstr("CS_GNU_LIBC_VERSION").split(".")[1])
    platforms = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc + 1))]
    subprocess.check_call(
        [
            *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"),
            *(f"--platform={platform}_aarch64" for platform in platforms),
            f"--python-version={python.removeprefix('python')}",
            f"--target={VENV / 'lib' / python / 'site-packages'}",
            *project["dependencies"],
            *TEST_PACKAGES,
        ]
    )
    compileall.compile_dir(VENV, rx=re.compile("/tests/"), quiet=2)  # far cheaper here than under emulation


def write_launcher() -> None:
    """A script that is also `sys.executable`, so that child processes are emulated too."""
    (VENV / "pyvenv.cfg").write_text(f"home = {SYSTEM / 'usr/bin'}\ninclude-system-site-packages = false\n")
    qemu = ["qemu-aarch64", "-cpu", CPU, "-L", SYSTEM, "-0", PYTHON, SYSTEM / "usr/bin/python3"]
    PYTHON.parent.mkdir()
    PYTHON.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, qemu))} "$@"\n')
    PYTHON.chmod(0o755)


def emulate(*arguments: str | Path) -> int:
    # OpenBLAS would be told of a processor that is not there.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    environment["NUMBA_CACHE_DIR"] = str(VENV / "kernels")
    return subprocess.call([PYTHON, *arguments], cwd=ROOT, env=environment)


def run_tests(arguments: list[str]) -> int:
    return emulate("-m", "pytest", "--timeout=0", *arguments)


def compare_restore() -> int:
    """Restore a noisy clip here and on ARM. Fails unless both come as close to the clean one."""
    clean = real_frames(count=12)
    with tempfile.TemporaryDirectory() as folder:
        noisy, here, there = (Path(folder, f"{name}.mp4") for name in ("noisy", "here", "there"))
        write_video(noisy, add_noise(clean, sigma=10))
        restore = ["-m", "streamvr", "restore", noisy]
        subprocess.check_call([sys.executable, *restore, here], cwd=ROOT)
        if status := emulate(*restore, there):
            return status
        before, native, arm = (psnr(read_video(path), clean) for path in (noisy, here, there))
    print(f"PSNR of the noisy clip {before:.2f} dB, restored here {native:.2f} dB, on ARM {arm:.2f} dB")
    return int(arm <= before or abs(arm - native) > TOLERANCE)


def main(arguments: list[str]) -> int | str:
    if missing := [name for name in ("apt-get", "qemu-aarch64") if not shutil.which(name)]:
        return f"{missing[0]} is missing: this needs Debian with the package qemu-user"
    if not PYTHON.exists():
        shutil.rmtree(VENV, ignore_errors=True)  # what an interrupted run left
        unpack_debian()
        install_wheels()
        write_launcher()
    if arguments == ["restore"]:
        return compare_restore()
    return run_tests(arguments) if arguments else run_tests(TESTS) or compare_restore()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
