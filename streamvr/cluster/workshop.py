"""Where a file's job keeps what is not finished."""

import hashlib
import os
import shutil
from dataclasses import dataclass


@dataclass(frozen=True)
class Workshop:
    """A hidden folder beside an output. The graph writes in `results`, so a crash leaves nothing in sight."""

    output: str
    ending: str = ".batch"

    @property
    def folder(self) -> str:
        parent, name = os.path.split(self.output)
        return os.path.join(parent, f".{name.replace('%', '')[-60:]}.{_digest(name)}{self.ending}")

    @property
    def results(self) -> str:
        return os.path.join(self.folder, "results")

    @property
    def draft(self) -> str:
        return os.path.join(self.results, os.path.basename(self.output))

    def part(self, *identity: object) -> str:
        """A part is found again only by a run that would make the same one."""
        return os.path.join(self.folder, f"{_digest(repr(identity))}.part")

    def prepare(self) -> None:
        shutil.rmtree(self.results, ignore_errors=True)
        os.makedirs(self.results)

    def deliver(self) -> None:
        """The output itself goes last, because it marks the job as finished."""
        parent, last = os.path.split(self.output)
        for name in sorted(os.listdir(self.results), key=lambda name: name == last):
            os.replace(os.path.join(self.results, name), os.path.join(parent, name))

    def clear(self, *, keep_parts: bool) -> None:
        names = os.listdir(self.folder) if os.path.isdir(self.folder) else []
        kept = [name for name in names if keep_parts and name.endswith(".part") and ".partial" not in name]
        shutil.rmtree(self.results if kept else self.folder, ignore_errors=True)

    def clear_orphans(self) -> None:
        """Removes the workshops of its kind, in its folder, whose file is gone."""
        parent = os.path.dirname(self.output)
        paths = [os.path.join(parent, name) for name in os.listdir(parent)]
        if found := {
            path for path in paths if path.endswith(self.ending) and os.path.basename(path)[0] == "."
        }:
            for orphan in found - {Workshop(path, self.ending).folder for path in paths}:
                shutil.rmtree(orphan, ignore_errors=True)


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
