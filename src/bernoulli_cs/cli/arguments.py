"""The command line, put in the form that Hydra's parser takes."""

from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

FLAGS_WITH_VALUES = (
    *("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn"),
    *("--config-dir", "-cd", "--experimental-rerun"),
)
FLAGS_WITH_OPTIONAL_VALUES = ("--info", "-i")


def _quoted_if_needed(override: str) -> str:
    """Quote a value that Hydra's grammar rejects, such as a path with accents or brackets."""
    key, equals, value = override.partition("=")
    if not equals:
        return override
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        escaped = value.replace("'", "\\'")
        return f"{key}='{escaped}'"
    return override


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """Overrides first and flags last, since argparse takes no flag between two overrides.

    ``--key=value``, as `wandb agent` writes it, is the override ``key=value``.
    """
    overrides, flags = [], []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        name, equals, _ = argument.partition("=")
        is_hydras = name in (*FLAGS_WITH_VALUES, *FLAGS_WITH_OPTIONAL_VALUES)
        is_value = previous in FLAGS_WITH_VALUES
        is_value |= previous in FLAGS_WITH_OPTIONAL_VALUES and not equals
        if is_value or is_hydras or (argument.startswith("-") and not equals):
            flags.append(argument)
        else:
            overrides.append(_quoted_if_needed(argument.removeprefix("--")))
    return overrides + flags
