"""The append-only JSON Lines file that holds a study. docs/formats.md describes it."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

FORMAT, VERSION = "ckopt-journal", 1
Group = list[dict[str, Any]]


class JournalError(ValueError):
    """A journal is damaged, or is not one."""


class Journal:
    """Reads and appends groups of events. Every line of a group but its last says ``"more": true``."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
        self.rewind()
        self._lock = FileLock(f"{self.path}.lock")

    def rewind(self) -> None:
        """Read from the start again."""
        self.offset, self.lines = 0, 0  #: bytes and line breaks taken so far
        self.checksums = [0]  #: of the file up to the end of each group

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Exclude other writers. The system frees the lock when its holder dies."""
        with self._lock.acquire(poll_interval=0.003):
            yield

    def damage(self, line: int, cause: object) -> JournalError:
        return JournalError(f"{self.path}, line {line}: {cause}")

    def read(self) -> Iterator[tuple[int, Group]]:
        """New whole groups and their first lines. A group counts as taken once the caller asks for the next."""
        try:
            with self.path.open("rb") as file:
                if os.fstat(file.fileno()).st_size < self.offset:
                    raise JournalError(f"{self.path} has shrunk since it was opened; open the study again")
                file.seek(self.offset)
                data = file.read()
        except FileNotFoundError:
            if self.offset:
                raise JournalError(f"{self.path} has been removed since it was opened") from None
            return
        group: Group = []
        taken = end = first = 0
        for number, line in enumerate(data.split(b"\n"), self.lines + 1):
            end += len(line) + 1
            if not line.strip():
                continue
            try:
                event = json.loads(line)
            except ValueError as error:
                ours = self.offset or group or taken or b'{"event": "study"'.startswith(line.rstrip(b"\0")[:17])
                # A crash leaves the start of one event. Several run together are damage, and must not be cut off.
                merged = getattr(error, "msg", "") == "Extra data" and not line.endswith(b"\0")
                if end > len(data) and ours and not merged and b"\r" not in line:
                    return  # torn by a crash, or being written now: it was never acknowledged
                raise self.damage(number, "not valid JSON" if ours else "this is not a ckopt journal") from None
            self._check(event, number, heads=not (self.offset or group))
            first = first if group else number
            group.append(event)
            if not event.pop("more", False):
                yield first, group
                self._took(data[taken:end])
                group, taken = [], end

    def _check(self, event: Any, line: int, heads: bool) -> None:
        if not isinstance(event, dict) or not isinstance(event.get("event"), str):
            raise self.damage(line, "this is not a ckopt journal" if heads else "not an event")
        if heads or event["event"] == "study":
            if event.get("format") != FORMAT:
                raise self.damage(line, "this is not a ckopt journal")
            if event.get("version") != VERSION:
                raise self.damage(line, f"format version {event.get('version')!r} needs a newer ckopt")

    def _took(self, data: bytes) -> None:
        self.offset, self.lines = self.offset + len(data), self.lines + data.count(b"\n")
        self.checksums.append(zlib.crc32(data.strip(), self.checksums[-1]))

    def append(self, group: Group) -> None:
        """Put a group on disk, or leave the file as it was. The caller holds the lock and has read to the end."""
        lines = [event | {"more": True} for event in group[:-1]] + group[-1:]
        text = "".join(json.dumps(line, ensure_ascii=False, allow_nan=False) + "\n" for line in lines)
        data = text.encode(errors="backslashreplace")
        try:
            with open(self.path, "a+b", buffering=0) as file:
                file.seek(max(self.offset - 1, 0))
                if self.offset and file.read(1) != b"\n":
                    data = b"\n" + data
                if file.read(1):
                    file.truncate(self.offset)  # a torn tail
                try:
                    view = memoryview(data)
                    while view:
                        view = view[file.write(view) :]
                    os.fsync(file.fileno())
                except OSError:
                    with suppress(OSError):
                        file.truncate(self.offset)
                    raise
            if not self.offset:
                _sync_folder(self.path.parent)
        except OSError as error:
            message = (
                f"cannot write to {self.path}: {error.strerror}. This step was not recorded; earlier ones are safe"
            )
            raise OSError(error.errno, message) from None


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
