"""CelebA's train, validation and test partition."""

import re
from pathlib import Path

from bernoulli_cs.data.source import SPLITS
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import decode_text, describe_unreadable

LAST_TRAIN, LAST_VAL = 162_770, 182_637


def image_id(name: str) -> str:
    """What identifies an image whatever its folder, suffix or leading zeros."""
    return Path(name).stem.lower().lstrip("0")


def official_split(name: str) -> str:
    """The official split of an image, from the number in its name."""
    number = image_id(name)
    if not number.isdecimal():
        raise InputError(
            f"{name} has no CelebA number and there is no partition file. "
            "Add list_eval_partition.txt, or use data=folder."
        )
    return SPLITS[(int(number) > LAST_TRAIN) + (int(number) > LAST_VAL)]


def read_partition(path: Path) -> dict[str, str]:
    """Split by ``image_id``, from lines of "name split" with any usual separator and header."""
    content = path.read_bytes()
    splits: dict[str, str] = {}
    for number, line in enumerate(decode_text(content).splitlines(), start=1):
        fields = re.findall(r"[^\s,;|\"'\ufeff\u200b\x1a]+", line)
        if not fields or fields[0].startswith("#"):
            continue
        if len(fields) == 3 and fields[0].isdecimal() and fields[2][0].isdecimal():  # pandas' index
            del fields[0]
        names = [field for field in fields if re.search(r"(?i)\.(jpe?g|png)$", field)]
        name, *others = sorted(fields, key=lambda field: field not in names)
        codes = [field for field in others if re.fullmatch(r"[012](\.0+)?", field)]
        if len(codes) == 1 and (names or name.isdecimal()):
            split = SPLITS[int(codes[0][0])]
            if splits.setdefault(image_id(name), split) != split:
                raise InputError(f"{path}, line {number}: {name} is in two splits. Keep one.")
        elif splits or names:
            raise InputError(
                f"{path}, line {number}: cannot read {line.strip()[:60]!r}. "
                "Write a file name and then 0, 1 or 2."
            )
    if not splits:
        raise InputError(f"{path} {describe_unreadable(content[:256])}.")
    return splits
