"""The lines of a text, a block at a time: a list of them all takes 20 times the text's memory."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from .cells import COMMENTS, is_comment

Line: TypeAlias = tuple[int, str]  # with its number, from 1

_BLOCK = 2**18  # characters
# Delimiters, quotes and every kind of space; the last of those is U+3000.
_BLANK = ',;|"' + "".join(filter(str.isspace, map(chr, range(0x3001))))
_REMARK = re.compile(r"(?<=\s)#\s.*")  # after the values


class Block(NamedTuple):
    numbers: list[int]  # of its lines in the file
    lines: list[str]


def _blocks(text: str) -> Iterator[tuple[int, str]]:
    """Whole lines, and the number of the first."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield number, text[start:end]
        start, number = end, number + text.count("\n", start, end)


def all_lines(text: str) -> Iterator[Line]:
    """Every line that is not blank, comments included."""
    for first, block in _blocks(text):
        yield from (line for line in enumerate(block.split("\n"), first) if line[1].strip(_BLANK))


def comments(text: str, after: int) -> Iterator[Line]:
    for first, block in _blocks(text):
        if any(mark in block for mark in COMMENTS):
            numbered = enumerate(block.split("\n"), first)
            yield from (line for line in numbered if line[0] > after and is_comment(line[1]))


def without_remark(line: str) -> str:
    """Cut a trailing comment off a row of data. In a header, # may be part of a name."""
    return _REMARK.sub("", line) if line.lstrip(" \t+-")[:1].isdigit() else line


def content(text: str, after: int = 0) -> Iterator[Block]:
    """The lines after the line of that number, without blank ones and comments."""
    for first, block in _blocks(text):
        lines = block.split("\n")
        if any(mark in block for mark in COMMENTS):
            lines = ["" if is_comment(line) else _REMARK.sub("", line) for line in lines]
        kept = [k for k in range(max(after + 1 - first, 0), len(lines)) if lines[k].strip(_BLANK)]
        if kept:
            yield Block([first + k for k in kept], [lines[k] for k in kept])


def first_lines(text: str, after: int, count: int) -> list[str]:
    """Up to `count` lines of content; fewer if they are very long."""
    found: list[str] = []
    for block in content(text, after):
        found += block.lines[: count - len(found)]
        if len(found) == count or (len(found) > 2 and sum(map(len, found)) > _BLOCK):
            break
    return found


def last_lines(text: str, count: int) -> list[str]:
    """Up to `count` lines of content from the end of the text; fewer if they are very long."""
    found: list[str] = []
    end = len(text)
    while end > 0 and len(found) < count and (len(found) < 3 or sum(map(len, found)) < _BLOCK):
        start = text.rfind("\n", 0, max(end - _BLOCK, 0)) + 1
        found = [line for block in content(text[start:end]) for line in block.lines] + found
        end = start
    return found[-count:]
