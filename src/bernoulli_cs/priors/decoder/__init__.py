"""prior=decoder: the range of the user's own PyTorch generator."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from pydantic import PositiveInt

from bernoulli_cs.priors.generative import RangePrior
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Facts
from bernoulli_cs.support.usercode import Given, target_code

if TYPE_CHECKING:
    from bernoulli_cs.priors.decoder.adapter import UserDecoder
    from bernoulli_cs.priors.generative.model import Generator


class DecoderPrior(RangePrior):
    target: str | Given | None
    code_size: PositiveInt | None

    @cached_property
    def _decoder(self) -> "UserDecoder":
        from bernoulli_cs.priors.decoder.adapter import UserDecoder

        if self.target is None or self.code_size is None:
            raise InputError("Pass prior.target=package.module.function and prior.code_size=K.")
        return UserDecoder(self.target, self.code_size)

    @cached_property
    def hidden_facts(self) -> Facts:
        return {"prior.code": target_code(self.target), "prior.weights": self._decoder.digest}

    def probe(self) -> list[Any]:
        return [self._decoder.probe_images]

    def load(self, device: Any) -> "Generator":
        return self._decoder.on(device)


PRIOR = DecoderPrior
