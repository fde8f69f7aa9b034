"""The OpenAPI description, and a page of it that needs no outside assets."""

import copy
import json
from html import escape
from typing import Any, get_args

import msgspec
from litestar import Litestar, MediaType, Request, get
from litestar.datastructures import State

from enforcer import limits
from enforcer.rating.commands import Command


def describe(app: Litestar) -> dict[str, Any]:
    description: dict[str, Any] = copy.deepcopy(app.openapi_schema.to_schema())
    # The commands route reads its own body, so that one bad command in an array fails alone.
    references, schemas = msgspec.json.schema_components(
        get_args(Command), ref_template="#/components/schemas/{name}"
    )
    description["components"]["schemas"].update(schemas)
    description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    one = {"oneOf": list(references)}
    many = {"type": "array", "items": one, "maxItems": limits.ITEMS_IN_ARRAY}
    description["paths"]["/v1/commands"]["post"]["requestBody"] = {
        "required": True,
        "content": {"application/json": {"schema": {"oneOf": [one, many]}}},
    }
    description["paths"]["/v1/preview"]["post"]["requestBody"] = {
        "required": True,
        "content": {"application/json": {"schema": one}},
    }
    for path, operations in description["paths"].items():
        for operation in operations.values():
            if path.startswith("/v1/"):
                operation["security"] = [{"token": []}, {}]
    return description


@get("/openapi.json", include_in_schema=False)
async def get_description(request: Request[Any, Any, State]) -> dict[str, Any]:
    return describe(request.app)


@get("/docs", include_in_schema=False, media_type=MediaType.HTML)
async def get_description_page(request: Request[Any, Any, State]) -> str:
    description = describe(request.app)
    routes = [
        _section(f"{method.upper()} {path}: {operation.get('summary', '')}", operation)
        for path, operations in description["paths"].items()
        for method, operation in operations.items()
    ]
    schemas = [_section(*each) for each in sorted(description["components"]["schemas"].items())]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Quota enforcer API</title>'
        '<body style="font: 16px/1.6 system-ui; margin: 2em auto; max-width: 60em">'
        '<h1>Quota enforcer API</h1><p><a href="openapi.json">openapi.json</a></p>'
        f"<h2>Routes</h2>{''.join(routes)}<h2>Objects</h2>{''.join(schemas)}"
    )


def _section(title: str, content: object) -> str:
    text = escape(json.dumps(content, indent=2))
    return f"<details><summary>{escape(title)}</summary><pre>{text}</pre></details>"


ROUTES = [get_description, get_description_page]
