"""Placing files one after another, by their start times if they have any."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daswatch.formats.errors import MissingExtraError
from daswatch.formats.files import open_recording
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.sequence import matching
from daswatch.formats.sequence.listing import is_folder, list_files
from mvlsw.errors import InputError

# Files further apart than this are separate recordings, or one of them has a wrong clock.
_LONGEST_PAUSE_DAYS = 30
_MOST_NOTES = 20


class _File(NamedTuple):
    path: Path
    recording: Recording  # closed: only what the file says is kept


class _Extent(NamedTuple):
    """What is known of a closed file's samples."""

    shape: tuple[int, int]
    dtype: np.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        raise OSError("the file is closed")


class _Part(NamedTuple):
    """Samples ``start`` to ``stop`` are a file's rows, and its row 0 is sample ``origin``."""

    path: Path
    origin: int
    start: int
    stop: int


class _JoinedSamples:
    """Keeps one file open at a time. Samples between files are NaN."""

    def __init__(self, parts: list[_Part], like: Recording, options: ReadOptions) -> None:
        self._parts, self._options = parts, options
        self.shape, self.dtype = (parts[-1].stop, like.shape[1]), like.dtype
        self._open: _File | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        blocks = []
        while start < stop:
            part = self._parts[bisect_right(self._parts, start, key=lambda part: part.stop)]
            if start < part.start:
                end = min(stop, part.start)
                blocks.append(np.full((end - start, self.shape[1]), np.nan, self.dtype))
            else:
                end = min(stop, part.stop)
                blocks.append(
                    self._recording(part.path).read(start - part.origin, end - part.origin)
                )
                if len(blocks[-1]) < end - start:
                    raise InputError(f"{part.path.name} became shorter while it was being read")
            start = end
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def close(self) -> None:
        if self._open:
            self._open.recording.close()
        self._open = None

    def _recording(self, path: Path) -> Recording:
        if self._open is None or self._open.path != path:
            self.close()
            self._open = _File(path, open_recording(path, self._options))
        return self._open.recording


def open_sequence(paths: Sequence[Path], options: ReadOptions) -> Recording:
    """Open files, and the files in folders, as one recording.

    Files go by their start times, or in the given order if any has none. A file in a folder that
    cannot be read is left out with a note. One that was named is an error.
    """
    if len(paths) == 1 and not is_folder(paths[0]):
        return open_recording(paths[0], options)
    files, skipped = _survey(paths, options)
    timed = all(file.recording.start_time_ns is not None for file in files)
    if timed:
        files.sort(key=lambda file: file.recording.start_time_ns or 0)
    for file in files[1:]:
        _check_fit(file, files[0])
    whole = replace(files[0].recording, anchors=[], gaps=[], notes=[])
    whole.sample_rate = next(filter(None, (file.recording.sample_rate for file in files)), None)
    parts = _place(files, whole, timed)
    whole.samples = samples = _JoinedSamples(parts, whole, options)
    samples.dtype = np.result_type(*{file.recording.dtype for file in files})
    if whole.gaps:
        samples.dtype = np.result_type(samples.dtype, np.float32)
    if len({file.recording.wrap_period for file in files}) > 1:
        whole.wrap_period = None
    whole.resources = ExitStack()
    whole.resources.callback(samples.close)
    order = "their start times" if timed else "their names, or as given, since not all have a time"
    joined = (
        f"{len(parts):,} files are read as one recording, from {parts[0].path.name} to "
        f"{parts[-1].path.name}, in order of {order}"
    )
    whole.notes = [
        joined if len(parts) > 1 else f"one file is read, {parts[0].path.name}",
        *_first_few(skipped),
        *_first_few(whole.notes),
        *_first_few(_notes_of(files)),
    ]
    return whole


def _survey(paths: Sequence[Path], options: ReadOptions) -> tuple[list[_File], list[str]]:
    """What each readable file says, and a note for each of the others."""
    files: list[_File] = []
    errors: list[Exception] = []
    named = set(paths)
    for path in {path.resolve(): path for path in list_files(paths)}.values():
        try:
            with open_recording(path, options) as recording:
                files.append(_File(path, recording))
        except (InputError, OSError) as error:
            if path in named or isinstance(error, MissingExtraError):
                raise
            errors.append(error)
            continue
        _shrink(recording, files[0].recording)
    if not files:
        raise errors[0] if errors else InputError(f"{paths[0]} holds no recording")
    return files, [f"left out {error}" for error in errors]


def _shrink(recording: Recording, first: Recording) -> None:
    """Free what need not be kept of a closed file, since there may be many thousands."""
    recording.samples = _Extent(recording.shape, recording.dtype)
    recording.labels = None
    for name in ("depths", "channel_numbers", "names"):
        if np.array_equal(getattr(recording, name), getattr(first, name)):
            setattr(recording, name, getattr(first, name))


def _check_fit(file: _File, first: _File) -> None:
    this, that = file.recording, first.recording
    if this.shape[1] != that.shape[1]:
        differences = f"{this.shape[1]:,} channels", f"{that.shape[1]:,}"
    elif matching.rates_differ(this.sample_rate, that.sample_rate):
        differences = f"a rate of {this.sample_rate:g} Hz", f"{that.sample_rate:g} Hz"
    elif matching.depths_differ(this.depths, that.depths):
        ours, theirs = (matching.describe_depths(one.depths) for one in (this, that))
        differences = f"depths from {ours}", theirs
    elif this.velocity != that.velocity:
        kinds = "samples of another quantity", "samples of velocity"
        differences = kinds[this.velocity], kinds[that.velocity]
    else:
        return
    raise InputError(
        f"{file.path.name} has {differences[0]} and {first.path.name} has {differences[1]}, so "
        "they are not one recording: name only the files that belong together"
    )


def _place(files: list[_File], whole: Recording, timed: bool) -> list[_Part]:
    """Give each file its samples, and add the anchors, gaps and notes to ``whole``."""
    parts: list[_Part] = []
    rate = whole.require_rate()
    for path, recording in files:
        end, rows = parts[-1].stop if parts else 0, recording.shape[0]
        origin = end
        if timed and parts:
            offset = ((recording.start_time_ns or 0) - (whole.time_ns(end) or 0)) * rate / 1e9
            origin += _shift(_File(path, recording), offset, rate, whole.notes)
        start = max(origin, end)
        if start >= origin + rows:
            continue
        if start > end:
            whole.gaps.append(range(end, start))
        whole.gaps += [
            range(max(origin + gap.start, start), origin + gap.stop)
            for gap in recording.gaps
            if origin + gap.stop > start
        ]
        if timed:
            if parts:
                whole.anchors.append((start, recording.time_ns(start - origin, rate) or 0))
            whole.anchors += [(origin + r, t) for r, t in recording.anchors if origin + r > start]
        parts.append(_Part(path, origin, start, origin + rows))
    return parts


def _shift(file: _File, offset: float, rate: float, notes: list[str]) -> int:
    """How many samples after the end so far a file begins, if its time says ``offset``."""
    name, rows, shift = file.path.name, file.recording.shape[0], round(offset)
    if offset > _LONGEST_PAUSE_DAYS * 86_400 * rate:
        raise InputError(
            f"{name} begins more than {_LONGEST_PAUSE_DAYS} days after the file before it, so "
            "they are not one recording: name only the files that belong together"
        )
    if not shift:
        return 0
    if matching.is_jitter(offset, rate, rows, file.recording.format):
        notes.append(
            f"{name} starts {matching.describe_offset(offset, rate)}, which may be clock jitter: "
            "it is joined to the file before"
        )
        return 0
    if shift > 0:
        notes.append(f"{shift:,} samples are missing before {name}")
    else:
        which = "all" if -shift >= rows else f"the first {-shift:,}"
        notes.append(f"{which} samples of {name} overlap earlier files in time, and are left out")
    return shift


def _notes_of(files: list[_File]) -> list[str]:
    """The files' own notes, each once. One that is not true of all files names the first."""
    counts = Counter(note for file in files for note in set(file.recording.notes))
    notes: dict[str, str] = {}
    for path, recording in files:
        for note in recording.notes:
            others = f" and {counts[note] - 1:,} more" if counts[note] > 1 else ""
            notes.setdefault(
                note, note if counts[note] == len(files) else f"{path.name}{others}: {note}"
            )
    return list(notes.values())


def _first_few(notes: list[str]) -> list[str]:
    more = len(notes) - _MOST_NOTES
    return notes[:_MOST_NOTES] + [f"and {more:,} more notes of this kind"] * (more > 0)
