"""Tell a compression bomb from a large file."""

MAX_EXPANSION = 200
_SMALL_BYTES = 20_000_000

LIKE_A_BOMB = f"it unpacks to over {MAX_EXPANSION} times its size, like a compression bomb."


def is_bomb(size_bytes: int, packed_bytes: int) -> bool:
    """Real tables shrink 5 to 30 times, and bombs 1,000 times."""
    return size_bytes > max(_SMALL_BYTES, MAX_EXPANSION * packed_bytes)
