"""The exception for bad input."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; commands print it with no traceback."""


class MeaninglessCell(InputError):
    """Valid settings that mean nothing together. A sweep skips them; a single run refuses them."""
