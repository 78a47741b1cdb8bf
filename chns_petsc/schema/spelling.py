"""Pieces of messages about what a user typed, and tables for the terminal."""

import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches


def path_word(text: str, filler: str) -> str:
    """Text as a part of a path. An accent or a vowel sign belongs to its word even as a character of its own."""
    text = unicodedata.normalize("NFC", text)
    return filler.join("".join(c if unicodedata.category(c)[0] in "LMN" or c in "._-" else " " for c in text).split())


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` most likely misspells, if any is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    word = word[:60].lower()
    matches = get_close_matches(word, by_lower_case, cutoff=cutoff)
    matches.sort(key=lambda match: sorted(match) != sorted(word))  # swapped letters come first
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str], length: int = 300) -> str:
    """The end of a message: the nearest choice, or else all of them."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f"did you mean {match}?"
    return f"choose from {shorten(', '.join(choices), length)}" if choices else "none is defined"


def shorten(text: str, length: int = 60) -> str:
    """`text` cut to a length, and with no character that a terminal would act on."""
    if len(text) > length:
        text = text[: length - 3] + "..."
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def quote(value: object) -> str:
    """A value as a message shows it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return f'"{shorten(value)}"' if isinstance(value, str) else shorten(str(value))
