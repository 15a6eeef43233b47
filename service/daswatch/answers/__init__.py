"""The types of the service's JSON answers, shared by the OpenAPI document and the client.

A route names its type as ``response_model`` and returns ``json_response(...)``, so nothing is
validated while it runs. The tests check real answers against these types instead.
"""

# Pydantic takes only this TypedDict before Python 3.12.
from typing_extensions import TypedDict


class Answer(TypedDict):
    """The base of every answer. The docstring under a member becomes its description."""


Answer.__pydantic_config__ = {"use_attribute_docstrings": True}  # type: ignore[attr-defined]
