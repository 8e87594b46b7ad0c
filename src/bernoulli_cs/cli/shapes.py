"""The image shape, taken from an input that already knows it unless the user sets one."""

from collections.abc import Collection
from typing import TypeVar

from bernoulli_cs.data.dataset import DEFAULT_SHAPE, native_shape
from bernoulli_cs.designs.coherence_stage import read_coherences
from bernoulli_cs.designs.settings import ModelSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.support.files import digest_of, require_file

S = TypeVar("S", bound=ModelSettings)


def with_input_shape(
    workspace: Workspace[S], overridden: Collection[str], for_mask: bool = False
) -> Workspace[S]:
    """From a decoder, or from scans. A mask also takes it from coherences or a folder of images."""
    if workspace.settings.coils:  # a scanner's image is grey
        workspace, overridden = (
            workspace.replace({"data.channels": 1}),
            {*overridden, "data.channels"},
        )
    settings, memo, cache = workspace.settings, workspace.memo, workspace.cache
    data, prior = settings.data, settings.prior.build()
    has_channels = "data.channels" in overridden or data.channels != DEFAULT_SHAPE[0]
    has_size = "data.size" in overridden or data.size != DEFAULT_SHAPE[1:]
    if has_channels and has_size:
        return workspace
    if for_mask and settings.coherence.name == "file":
        shape = read_coherences(require_file(settings.coherence.path, "coherence.path")).alpha.shape
    else:
        shape = memo.keep("shapes", digest_of(repr(prior)), lambda: prior.own_shape() or ())
    is_native = data.is_complex or (for_mask and prior.takes_any_size and data.name == "folder")
    if not shape and is_native and cache:
        shape = memo.keep("shapes", data, lambda: native_shape(data, cache, has_size))
    if not shape:
        return workspace
    changes = {} if has_channels else {"data.channels": shape[0]}
    return workspace.replace(changes | ({} if has_size else {"data.size": shape[1:]}))
