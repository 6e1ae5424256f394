"""Whether the server can serve."""

from fastapi import APIRouter, Request

router = APIRouter(tags=["health"])


@router.get("/healthz")
def health(request: Request) -> dict[str, str]:
    """Answers once the store can be read."""
    request.app.state.store.database.revision()
    return {"status": "ok"}
