"""Sizes past which input is refused: far above real tournaments, below what exhausts a laptop."""

MAX_ROWS = 20_000_000
MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_STEPS_PER_QUESTION = 100_000
MAX_STEPS = 20_000_000
MAX_OPTIONS = 32
MAX_ORDERED_OPTIONS = 1_000
MAX_CELLS = 100_000_000  # forecasts times the most options that a question has
MAX_DESIGN_COLUMNS = 200
MAX_FORMULA_LENGTH = 1_000
FIRST_YEAR, LAST_YEAR = 1800, 2200
