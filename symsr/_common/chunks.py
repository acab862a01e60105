"""Cut work on many items into chunks, so that its arrays stay small."""

# The entries in one array of a chunk. With the first, a handful of such arrays stay in the
# processor's cache. The second only bounds the memory, for work with a large cost per call.
IN_CACHE, IN_MEMORY = 40_000, 1_000_000
# The C extension takes this many points at once, and a partly filled vector takes as long.
LANES = 8
READ_BYTES = 2**20  # of a file, at one time


def chunk_size(entries_each: int, budget: int) -> int:
    """How many items of so many entries each fit the budget; one at least."""
    size = max(1, budget // max(1, entries_each))
    return size if size < LANES else size - size % LANES


def chunks(count: int, entries_each: int, budget: int) -> list[slice]:
    """Slices that cover `count` items. There is always one, even if it is empty."""
    size = chunk_size(entries_each, budget)
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]
