"""Deleting the oldest recordings."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from streamvr.node import log
from streamvr.serve.segments import Folder, Segment

DAY_S = 86_400


@dataclass(frozen=True)
class Shelf:
    """One camera's folders, and the limits on both together."""

    recordings: Path | None
    keep_days: float | None = None
    keep_gb: float | None = None
    originals: Path | None = None

    @property
    def folders(self) -> list[Path]:
        return [folder for folder in (self.recordings, self.originals) if folder]


class Retention:
    def __init__(self, shelves: Iterable[Shelf], keep_gb: float | None, *, lists_all: bool = False) -> None:
        """`keep_gb` is for all shelves together. With `lists_all` it knows even those without a limit."""
        self._keep_gb, self._lists_all = keep_gb, lists_all
        self._shelves: dict[Shelf, dict[Path, Folder]] = {}
        self._stuck: set[str] = set()
        self.look_after(shelves)

    def look_after(self, shelves: Iterable[Shelf]) -> None:
        """From now on, these. Call it before their cameras start. Another thread may be sweeping."""
        known = _folders(self._shelves)
        self._shelves = {
            shelf: {path: known.get(path) or Folder(path) for path in shelf.folders}
            for shelf in shelves
            if self._lists_all or self._keep_gb or shelf.keep_days or shelf.keep_gb
        }

    def recordings(self) -> list[Segment]:
        """As of the last sweep, and without the originals."""
        folders = (own[shelf.recordings] for shelf, own in self._shelves.items() if shelf.recordings)
        return [segment for folder in folders for segment in folder.segments()]

    def sweep(self) -> None:
        shelves = self._shelves
        folders = _folders(shelves)
        in_use = {segment for folder in folders.values() for segment in folder.refresh()}

        def prune(segments: list[Segment], days: float | None, gigabytes: float | None) -> list[Segment]:
            """Returns those that are left."""
            excess = sum(segment.size for segment in segments) - 1e9 * (gigabytes or math.inf)
            kept = []
            for segment in sorted(segments) if excess > 0 else segments:
                is_due = excess > 0 or (days and segment.age_s > DAY_S * days)
                if is_due and segment not in in_use:
                    if folders[Path(segment.path).parent].is_as_known(segment):
                        self._delete(segment.path)
                    excess -= segment.size  # even if it stays: newer ones must not pay for that
                else:
                    kept.append(segment)
            return kept

        kept = []
        for shelf, own in shelves.items():
            segments = [segment for folder in own.values() for segment in folder.segments()]
            kept += prune(segments, shelf.keep_days, shelf.keep_gb)
        prune(kept, None, self._keep_gb)

    def _delete(self, path: str) -> None:
        try:
            Path(path).unlink(missing_ok=True)
        except OSError as error:
            if (folder := os.path.dirname(path)) not in self._stuck:
                self._stuck.add(folder)
                log.warning("%s can't be deleted: %s", path, (error.strerror or "").lower())


def _folders(shelves: dict[Shelf, dict[Path, Folder]]) -> dict[Path, Folder]:
    return {path: folder for own in shelves.values() for path, folder in own.items()}
