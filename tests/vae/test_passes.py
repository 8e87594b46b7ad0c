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
def test_the_matrix_passes_match_autograd(shape, widths, size, count):
    decoder, codes, gradient = example(shape, widths, size, count)
    expected = both_ways(lambda z: by_autograd(decoder, z), codes, gradient)
    found = both_ways(CpuPasses(decoder), codes, gradient)
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-5)


def test_bits_depend_on_neither_the_batch_nor_the_threads(monkeypatch):
    decoder, codes, gradient = example()
    passes = CpuPasses(decoder)
    alone = [both_ways(passes, z[None], g[None]) for z, g in zip(codes, gradient, strict=True)]
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert torch.equal(both_ways(passes, codes, gradient), torch.cat(alone))
