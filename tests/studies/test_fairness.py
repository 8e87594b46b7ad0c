"""Peers get their best setting, found on validation images, and their masks as they meant them."""

import numpy as np
import pytest
from helpers import cell

from bernoulli_cs.imaging.peer_masks import PEER_SAMPLERS, peer_mask
from bernoulli_cs.studies import masks


@pytest.mark.parametrize("sampler", PEER_SAMPLERS)
def test_a_peers_full_centre_holds_the_lowest_frequencies(sampler):
    mask = peer_mask(sampler, (2, 33, 48), 800, 0.7, seed=0)
    assert mask[:, [0, 1, -1]][..., [0, 1, -1]].all() and (mask[0] == mask[1]).all()
    assert mask.sum() == pytest.approx(800, rel=0.15)


def test_peers_get_their_best_setting_from_validation_images(data, monkeypatch):
    runs, run_cell = [], masks.run_cell

    def spy(workspace, reuse):
        record, sample = run_cell(workspace, reuse)
        runs.append((workspace.settings, np.log(record.trials["rel_error"]).mean()))
        return record, sample

    monkeypatch.setattr(masks, "run_cell", spy)
    base = cell(
        "+experiment=masks", *data, "study.tuning_trials=2", "trials=2", "prior.sparsity=60"
    )
    comparison = masks._Comparison(base.settings.study, base, False)
    probe = comparison._probe({}, {"sampler.name": "poisson_disc", "m": 120})
    *tuning, (reported, _) = runs
    assert {settings.split for settings, _ in tuning} == {"val"} and reported.split == "test"
    errors = {settings.mask.calibration: error for settings, error in tuning}
    assert len(set(errors.values())) > 2
    assert reported.mask.calibration == probe["calibration"] == min(errors, key=errors.get)
