"""Serves the web page and the API reference. Neither loads anything from another server."""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.responses import Response
from starlette.types import Scope

ASSETS = "/assets"
_PAGE = Path(__file__).parents[1] / "page"
_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; base-uri 'none'"
# Some systems have the wrong media types for these endings.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        if kind := _MEDIA_TYPES.get(Path(path).suffix):
            response.headers["content-type"] = f"{kind}; charset=utf-8"
        # After an upgrade, old modules must not be mixed with new ones.
        response.headers["cache-control"] = "no-cache"
        return response


def add_page(app: FastAPI) -> None:
    """Add the page and /docs. Their URLs are relative, so they work under a proxy's prefix too."""
    swagger = str(files("fastapi_offline") / "static")
    app.mount(f"{ASSETS}/swagger", _Assets(directory=swagger))
    app.mount(ASSETS, _Assets(directory=_PAGE))

    @app.get("/", include_in_schema=False)
    def page() -> HTMLResponse:
        html = (_PAGE / "index.html").read_bytes()
        return HTMLResponse(html, headers={"content-security-policy": _POLICY})

    @app.get("/docs", include_in_schema=False)
    def reference() -> HTMLResponse:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Reality Sim API",
            swagger_js_url="assets/swagger/swagger-ui-bundle.js",
            swagger_css_url="assets/swagger/swagger-ui.css",
            swagger_favicon_url="assets/icon.svg",
            swagger_ui_parameters={"validatorUrl": None},
        )
