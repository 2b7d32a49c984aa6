"""Names as people type them, and what a wrong one may have meant."""

from __future__ import annotations

import difflib


def folded_name(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def nearest(name: str, known: list[str]) -> str:
    """A sentence that offers the closest of the `known` names, and lists them if they are few."""
    by_key = {folded_name(option): option for option in known}
    close = [by_key[match] for match in difflib.get_close_matches(folded_name(name), by_key, 3)]
    guess = f"Did you mean {' or '.join(map(repr, close))}? " if close else ""
    more = ", ..." if len(by_key) > 25 else "."
    return f"{guess}Choose from: {', '.join(list(by_key.values())[:25])}{more}"
