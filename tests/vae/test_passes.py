import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bernoulli_cs.vae.cpu_passes import CpuPasses
from bernoulli_cs.vae.networks import Architecture, Decoder
from bernoulli_cs.vae.passes import by_autograd


def example(shape=(3, 20, 28), widths=(64, 40, 16), size=37, count=11):
    torch.manual_seed(0)
    decoder = Decoder(Architecture(shape=shape, code_size=size, widths=widths))
    return decoder.requires_grad_(False), torch.randn(count, size), torch.randn(count, *shape)


def both_ways(passes, codes, gradient):
    images, pullback = passes(codes)
    return torch.cat([images.flatten(1), pullback(gradient)], dim=1)


@given(
    st.tuples(st.sampled_from([1, 3, 5]), st.integers(1, 21), st.integers(1, 21)),
    st.lists(st.sampled_from([1, 4, 16, 17, 32, 48]), min_size=1, max_size=3),
    st.integers(1, 40),
    st.integers(1, 10),
)
def test_compiled_passes_match_autograd(shape, widths, size, count):
    decoder, codes, gradient = example(shape, widths, size, count)
    expected = both_ways(lambda z: by_autograd(decoder, z), codes, gradient)
    found = both_ways(CpuPasses(decoder), codes, gradient)
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-5)


def test_bits_depend_on_neither_the_batch_nor_the_threads(monkeypatch):
    decoder, codes, gradient = example()
    passes = CpuPasses(decoder)
    alone = [both_ways(passes, z[None], g[None]) for z, g in zip(codes, gradient, strict=True)]
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert torch.equal(both_ways(passes, codes, gradient), torch.cat(alone))


def test_the_tiles_of_other_processors_give_the_same_passes(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "compiled")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=":")
    script = (
        "from test_passes import *; from bernoulli_cs.vae.tiles import ROWS; assert ROWS == 6;"
        "decoder, *inputs = example(); np.save('found', both_ways(CpuPasses(decoder), *inputs))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    decoder, *inputs = example()
    expected = both_ways(lambda z: by_autograd(decoder, z), *inputs)
    np.testing.assert_allclose(np.load("found.npy"), expected, atol=1e-5)


def test_wrong_shapes_never_reach_the_unchecked_loops():
    decoder, codes, gradient = example()
    with pytest.raises(ValueError, match="reshape"):
        CpuPasses(decoder)(codes[:, 1:])
    with pytest.raises(ValueError, match="reshape"):
        CpuPasses(decoder)(codes)[1](gradient[1:])
