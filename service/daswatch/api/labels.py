"""Labels: stretches of a stream that show a class, kept with their samples for training."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request

from daswatch.api.deps import ADMIN, READ, Id, TheStore, TheStream, compute
from daswatch.api.examples import cut_out
from daswatch.api.streams import time_of
from daswatch.schemas import MAX_SAMPLE, Label

router = APIRouter(prefix="/v1/streams", tags=["labels"])


@router.post("/{id}/labels", dependencies=ADMIN, status_code=201)
async def add_label(id: Id, label: Label, store: TheStore, request: Request) -> dict[str, Any]:
    """Label retained samples. They are copied, so the label outlives retention."""

    def add() -> dict[str, Any]:
        state = store.streams.state(id)
        complete, samples = cut_out(store, state, label)
        times = {
            "start_time": time_of(state, label.start_sample),
            "stop_time": time_of(state, label.stop_sample),
        }
        return store.labels.add(id, complete.model_dump() | times, samples)

    return await compute(request, add)


@router.get("/{id}/labels", dependencies=READ)
def list_labels(stream: TheStream, store: TheStore) -> dict[str, Any]:
    """A stream's labels, oldest first."""
    return {"labels": store.labels.all(stream.id)}


@router.delete("/{id}/labels/{label_id}", dependencies=ADMIN, status_code=204)
def delete_label(
    stream: TheStream, label_id: Annotated[int, Path(ge=0, le=MAX_SAMPLE)], store: TheStore
) -> None:
    """Delete a label and its samples."""
    store.labels.delete(stream.id, label_id)
