"""LabVIEW's measurement files (.lvm): a table that is cut into segments, each with a header."""

import re

_END = "***End_of_Header***"
_STARTS = re.compile(r"^(?:Notes|Channels|X_Value)[\t,]", re.MULTILINE)


def without_headers(text: str) -> tuple[str, str | None]:
    """The column names and the rows, on the lines where they were; and the decimal mark.

    Any other text comes back as it is.
    """
    if not text.startswith("LabVIEW Measurement") or (position := text.find(_END)) < 0:
        return text, None
    mark = re.search(r"^Decimal_Separator[\t,]([.,])", text[:position], re.MULTILINE)
    position += len(_END)
    parts, names = ["\n" * text.count("\n", 0, position)], None
    while found := _STARTS.search(text, position):
        parts.append(text[position : found.start()])
        is_segment = found[0][:-1] != "X_Value"
        position = text.find(_END if is_segment else "\n", found.start())
        if position < 0:
            raise ValueError("it ends within the header of a segment")
        line = text[found.start() : position]
        if is_segment:
            parts.append("\n" * line.count("\n"))
            position += len(_END)
        elif names is None:
            parts.append(names := line)
        elif line != names:
            raise ValueError("its segments have different columns: save each to a file of its own")
    return "".join([*parts, text[position:]]), mark[1] if mark else None
