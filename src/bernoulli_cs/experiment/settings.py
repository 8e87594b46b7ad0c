"""The validated settings of coherences and of a trial."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

from bernoulli_cs.data.dataset import DataSettings
from bernoulli_cs.kspace.conventions import Convention
from bernoulli_cs.priors.registry import PriorKeys
from bernoulli_cs.priors.solving import SolverSettings
from bernoulli_cs.sampling.checks import as_budget
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Choice, Settings, UserPath, file_key

Budget = Annotated[str, BeforeValidator(str)]  # as it was typed; see `resolve_budget`
RowSet = tuple[NonNegativeInt, ...] | UserPath | None
MANY_LINES = 12  # from here on, random lines beat the strongest ones on validation faces
CALIBRATION = 24  # BART's default centre


# α² is a row's variance to this power. Tuned on validation faces, and for coils on validation
# brain slices. Coils predict a row from its neighbours, so they want a flatter density.
SPECTRUM_POWERS = {
    "grey points": 0.9,
    "colour points": 1.2,
    "lines": 2.0,
    "points with coils": 0.3,
    "lines with coils": 0.5,
}
# Tuned on validation brain slices under simulated coils: the usual power, and that past 4.5×.
FALLOFF_POWER, THIN_FALLOFF_POWER, THIN_ACCELERATION = 0.5, 0.75, 4.5


def resolve_budget(text: str, n: int) -> int:
    """m from a count ("1000", "1e3") or a fraction of n ("0.1", "10%")."""
    if text.startswith("log:"):
        raise InputError(f"m={text} is a grid, which needs a sweep. Add -m.")
    if text == "1.0":
        raise InputError("m=1.0 is ambiguous. Write m=1 for one row, or m=100% for all of them.")
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        raise InputError(f"m={text} is not valid. Write 1000, 1e3, 0.1 or 10%.") from None
    if text.endswith("%") and math.isfinite(value):
        value = round(value / 100 * n)
    elif 0 < value < 1:
        value = round(value * n)
    return as_budget(int(value) if float(value).is_integer() else value, n)


class SamplerSettings(Settings):
    """One of our samplers by name, or the user's function with any further keys as options."""

    model_config = ConfigDict(extra="allow")

    name: str = ""
    function: str | None = Field(default=None, alias="_target_")


class CoherenceSettings(Settings):
    name: str = "auto"
    pairs: PositiveInt = 4096
    jacobians: PositiveInt = 32
    deviations: NonNegativeFloat | None = 3.0
    seed: NonNegativeInt = 0
    images: PositiveInt = 512
    floor: NonNegativeFloat = 0.1
    power: Annotated[float, Field(ge=0, le=8)] | Literal["auto"] = "auto"
    stages: PositiveInt = 10
    path: UserPath | None = file_key("coherence=file")


class TransformSettings(Settings):
    name: Literal["dft", "identity", "matrix"] = "dft"
    path: UserPath | None = file_key("transform=matrix")


class MaskSettings(Settings):
    path: UserPath | None = file_key("sampler=mask")
    calibration: float = Field(default=0.5, ge=0, lt=1)
    fold: bool = False


class SetupSettings(Settings):
    """What coherences depend on. The defaults are those of bcs-mask."""

    data: DataSettings
    prior: PriorKeys
    coherence: CoherenceSettings = CoherenceSettings()
    transform: TransformSettings = TransformSettings()
    lines: Literal["horizontal", "vertical"] | None = None
    shared_channels: bool = False
    coils: bool = False
    device: str = "cpu"

    @property
    def device_kind(self) -> str:
        """Without its number, which changes no result."""
        return self.device.partition(":")[0]

    @property
    def n(self) -> int:
        return math.prod(self.data.shape)

    @property
    def grouping(self) -> Grouping:
        return Grouping(self.lines, self.shared_channels)

    @property
    def estimator(self) -> str:
        """``coherence.name``, with ``auto`` resolved to the best one for the prior."""
        if self.coherence.name != "auto":
            return self.coherence.name
        return "falloff" if self.coils and self.lines else self.prior.build().best_estimator

    def coherence_option(self, name: str) -> Any:
        """``coherence.NAME``, with ``power=auto`` resolved."""
        if (value := getattr(self.coherence, name)) != "auto":
            return value
        if self.estimator == "falloff":
            return FALLOFF_POWER
        if self.coils:
            return SPECTRUM_POWERS["lines with coils" if self.lines else "points with coils"]
        if self.lines:
            return SPECTRUM_POWERS["lines"]
        return SPECTRUM_POWERS["colour points" if self.data.channels > 1 else "grey points"]


class TrialSettings(SetupSettings):
    sampler: SamplerSettings = SamplerSettings(name="auto")
    preconditioner: Choice = Choice(name="matched")
    m: Budget
    fold_conjugates: bool = Field("auto", validate_default=True)  # type: ignore[assignment]
    calibration: NonNegativeInt | None = None
    include: RowSet = Field(None, union_mode="left_to_right")
    exclude: RowSet = Field(None, union_mode="left_to_right")
    mask: MaskSettings = MaskSettings()
    convention: Convention | None = None
    solver: SolverSettings = SolverSettings()
    sigma: NonNegativeFloat = 0.0
    noise_is_known: bool = True
    signal: Literal["model", "image"] = "image"
    split: Literal["train", "val", "test"] = "test"
    error: bool = False
    seed: NonNegativeInt = 0

    @field_validator("sampler")
    @classmethod
    def _resolve(cls, sampler: SamplerSettings) -> SamplerSettings:
        if sampler.function:
            return sampler.replace({"name": sampler.function})  # so it is never taken for ours
        if unknown := list(sampler.model_extra or ()):
            raise InputError(f"Unknown setting 'sampler.{unknown[0]}'. Check it against --help.")
        return sampler

    @field_validator("fold_conjugates", mode="before")
    @classmethod
    def _fold_if_real(cls, fold: Any, info: ValidationInfo) -> Any:
        is_scan = info.data.get("coils") or ("data" in info.data and info.data["data"].is_complex)
        return not is_scan if fold == "auto" else fold

    def coherence_option(self, name: str) -> Any:
        is_open = (self.estimator, name, self.coherence.power) == ("falloff", "power", "auto")
        if is_open and self.n > THIN_ACCELERATION * self.budget:
            return THIN_FALLOFF_POWER
        return super().coherence_option(name)

    @property
    def calibration_side(self) -> int:
        if self.calibration is not None:
            return self.calibration
        return CALIBRATION if self.coils else 0

    @property
    def sampler_name(self) -> str:
        """With ``auto`` resolved. Both choices for lines were made on validation images."""
        if self.sampler.name != "auto":
            return self.sampler.name
        if self.coils and self.lines:
            return "spaced"
        if self.estimator == "residual" and self.lines:
            return "deterministic"  # the worst line is added each time
        if self.coils or not self.lines:
            return "diffused" if self.coils else "pivotal"
        # Lines are so few that leaving a low frequency to chance usually costs more than it gains.
        is_many = self.budget >= MANY_LINES * self.grouping.unit_size(self.data.shape)
        return "pivotal" if is_many and self.estimator == "spectrum" else "deterministic"

    @property
    def budget(self) -> int:
        return resolve_budget(self.m, self.n)

    @property
    def possible_budget(self) -> int:
        """An m that leaves room for folding, or for the coils' centre, while m is still sought."""
        return max(self.n if self.coils else self.n // 4, self.grouping.unit_size(self.data.shape))
