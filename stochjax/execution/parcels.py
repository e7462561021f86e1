"""Sending an instance to a Dask cluster once, for all the jobs that need it."""

import io
import pickle
import secrets
from dataclasses import replace
from typing import Any

from stochjax.methods.jobs import Job
from stochjax.planning.briefs import Subject
from stochjax.points.model import Points


def _same(value: Any) -> Any:
    return value


class Parcels:
    """A job's sources travel without their points. The scheduler keeps both, so a lost worker loses neither."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[int, tuple[Any, Any]] = {}  # By `id`, with the object that keeps it from being used again.

    def _future(self, owner: Any, make: Any) -> Any:
        if id(owner) not in self._sent:
            self._sent[id(owner)] = owner, self._client.submit(_same, make(), pure=False)
        return self._sent[id(owner)][1]

    def forget(self) -> None:
        self._sent.clear()

    def arguments(self, job: Job, subject: Subject) -> tuple[Any, ...]:
        """Return those of `unpacked`."""
        is_whole = job.sources[0].points is subject.points
        member = None if is_whole else int(subject.rows.searchsorted(job.pieces.rows[0]))
        sources = (self._future(source, lambda source=source: _packed(source)) for source in job.sources)
        return replace(job, sources=()), member, self._future(subject.points, lambda: subject.points), *sources


def _packed(source: Any) -> bytes:
    """Return a name for the source, and its pickle."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return "points" if value is source.points else "space" if value is source.points.space else None

    Packer(stream := io.BytesIO()).dump(source)
    return secrets.token_bytes(16) + stream.getvalue()


def _opened(parcel: bytes, points: Points) -> Any:
    class Opener(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return points if name == "points" else points.space

    return points.remember(parcel[:16], lambda: Opener(io.BytesIO(parcel[16:])).load())


def unpacked(job: Job, member: int | None, points: Points, *parcels: bytes) -> Job:
    own = points if member is None else points.member(member)
    return replace(job, sources=tuple(_opened(parcel, own) for parcel in parcels))
