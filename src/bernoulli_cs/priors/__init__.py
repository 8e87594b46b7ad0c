"""One room per prior. `base` says what a prior owns, and `registry` finds it by name."""
