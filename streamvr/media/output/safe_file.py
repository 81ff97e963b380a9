"""A file that appears under its name only when it is complete."""

import contextlib
import itertools
import os
import re

from streamvr.errors import MediaError

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40


class SafeFile:
    """Write to `partial`, then `publish`. Until then a file that has the final name is untouched."""

    def __init__(self, path: str, overwrite: bool) -> None:
        self.path, self._overwrite = os.path.realpath(path), overwrite
        folder, name = os.path.split(self.path)
        stem, suffix = os.path.splitext(name)
        self.partial = create_new(
            os.path.join(folder, f"{stem[:55] if len(stem) > 75 else stem}.partial{suffix}")
        )

    def __enter__(self) -> "SafeFile":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        (self.discard if failure else self.publish)()

    def publish(self) -> None:
        with open(self.partial, "rb+") as written:
            os.fsync(written.fileno())
        if os.path.exists(self.path):
            if not self._overwrite:
                raise MediaError(
                    f"{self.path} has appeared meanwhile, so the result is left in {self.partial}"
                )
            os.chmod(self.partial, os.stat(self.path).st_mode & 0o777)
        os.replace(self.partial, self.path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.partial)


def free_name(path: str) -> str:
    """This name, or the name with a number added where it is taken."""
    stem, suffix = os.path.splitext(path)
    numbered = (f"{stem}-{number}{suffix}" for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


def create_new(path: str) -> str:
    """Creates an empty file under a free name, which another process may be after too."""
    while True:
        with contextlib.suppress(FileExistsError), open(name := free_name(path), "xb"):
            return name


def descriptor_of(path: str) -> int | None:
    """The open file that a name such as /dev/stdout stands for. Opening it anew would undo a shell's >>."""
    with contextlib.suppress(OSError, ValueError):  # it is no link
        for _ in range(_MOST_LINKS):
            if path in _STANDARD:
                return _STANDARD[path]
            folder, name = os.path.split(os.path.abspath(path))
            folder = os.path.realpath(folder)
            match = _DESCRIPTOR.fullmatch(os.path.join(folder, name))
            if match and match[1] in (None, str(os.getpid())):
                return int(match[2])
            path = os.path.join(folder, os.readlink(path))
    return None


def write_safely(path: str, data: bytes, overwrite: bool) -> None:
    descriptor = descriptor_of(path)
    if descriptor is not None or (os.path.exists(path) and not os.path.isfile(path)):
        with open(path if descriptor is None else descriptor, "wb", closefd=descriptor is None) as device:
            device.write(data)
        return
    with SafeFile(path, overwrite) as file, open(file.partial, "wb") as partial:
        partial.write(data)
