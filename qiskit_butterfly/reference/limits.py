"""How large an exact answer may get."""

# The most entries of any one array, which then takes 400 MB. This gives the solvers their limits.
MAX_NUMBERS = 50_000_000
# Work that can be split is done on this many entries at a time, which stay near the processor.
NUMBERS_AT_ONCE = MAX_NUMBERS // 50
