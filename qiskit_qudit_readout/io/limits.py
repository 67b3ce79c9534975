"""How much a data file may hold. Every limit is well above real use."""

from ..exceptions import QuditError

FILE_BYTES = 2 * 2**30
TEXT_BYTES = 512 * 2**20
UNPACKED_BYTES = 2 * 2**30
LEVELS = 32
POINTS = 1_000_000
FIELDS = 1000
AXES = 8
NESTING = 100
PACKING = 100
NON_FINITE_SHARE = 0.25


def require_at_most(amount: int, limit: int, what: str) -> None:
    """Refuse a file that has more than ``limit`` of ``what``."""
    if amount > limit:
        raise QuditError(
            f"It has {amount:,} {what}, and the limit is {limit:,}. "
            "Check that it is the right file, or save only the part to be analysed."
        )
