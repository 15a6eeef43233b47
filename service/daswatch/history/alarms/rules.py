"""The stored rules, with who changed each and when."""

import logging
from functools import lru_cache
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, Row, func, select

from daswatch.alarms.rules import DEFAULT_RULES, MAX_RULES, Rule
from daswatch.errors import Conflict, NotFound
from daswatch.history.alarms.tables import rules
from daswatch.history.database import Database, insert, now_ms

log = logging.getLogger(__name__)

_LATEST = select(rules).where(rules.c.key.in_(select(func.max(rules.c.key)).group_by(rules.c.name)))


@lru_cache(maxsize=2 * MAX_RULES)
def _parse(name: str, body: str) -> Rule | None:
    try:
        return Rule.model_validate_json(body)
    except ValidationError:
        log.error("rule %r is from a later release, and is not applied: upgrade daswatch", name)
        return None


class Rules:
    def __init__(self, database: Database) -> None:
        self._database = database

    def rows(self) -> dict[str, Row[Any]]:
        """The rules in force, by name. The default ones are stored the first time."""
        with self._database.reading() as connection:
            found = connection.execute(_LATEST).all()
        if not found:
            with self._database.writing() as connection:
                _store_defaults(connection)
            return self.rows()
        return {row.name: row for row in sorted(found, key=lambda row: row.name) if row.body}

    def row(self, name: str) -> Row[Any]:
        if (found := self.rows().get(name)) is None:
            raise NotFound(f"there is no rule {name!r}: GET /v1/rules lists them", "name")
        return found

    def current(self) -> dict[str, tuple[int, Rule]]:
        """Each rule, with a number that changes when it does."""
        parsed = {name: (row.key, _parse(name, row.body)) for name, row in self.rows().items()}
        return {name: (key, rule) for name, (key, rule) in parsed.items() if rule}

    def put(self, name: str, rule: Rule, author: str | None) -> bool:
        """Create or replace a rule. True if it is new."""
        known, body = self.rows(), rule.model_dump_json(exclude_none=True)
        if name not in known and len(known) >= MAX_RULES:
            raise Conflict(f"the limit of {MAX_RULES} rules is reached: delete one", "name")
        if name not in known or known[name].body != body:
            self._add(name, body, author)
        return name not in known

    def delete(self, name: str, author: str | None) -> None:
        self.row(name)
        self._add(name, None, author)

    def _add(self, name: str, body: str | None, author: str | None) -> None:
        with self._database.writing() as connection:
            row = {"name": name, "body": body, "author": author, "written_ms": now_ms()}
            connection.execute(rules.insert(), row)


def _store_defaults(connection: Connection) -> None:
    """Their keys are fixed and below all others, so processes may do this at the same time."""
    rows = [
        {"key": key, "name": name, "body": rule.model_dump_json(exclude_none=True)}
        for key, (name, rule) in enumerate(DEFAULT_RULES.items(), 1 - len(DEFAULT_RULES))
    ]
    new = insert(connection, rules).values(written_ms=now_ms())
    connection.execute(new.on_conflict_do_nothing(), rows)
