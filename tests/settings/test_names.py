import pytest

from raydsge.errors import UserError
from raydsge.runtime.config.grid import expand
from raydsge.settings.names import build
from raydsge.settings.scale import SCALES
from raydsge.studies.estimate import EstimateSettings


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("data", ["file", "simulated"])
def test_hydra_adds_no_default_of_its_own(scale, data):
    (cell,) = expand(["experiment=estimate", f"scale={scale}", f"data={data}", "model.params.tau=2"]).cells
    assert build(EstimateSettings, {"scale": scale, "data.name": data, "model.params.tau": 2}) == cell.settings


def test_one_size_changes_and_the_rest_follow_the_scale():
    paper, changed = (build(EstimateSettings, {"scale": "paper"} | more) for more in ({}, {"scale.linear.draws": 7}))
    assert changed.scale.linear.draws == 7 and changed.scale.linear.burn_in == paper.scale.linear.burn_in
    assert changed.sampler.chains == paper.scale.chains != EstimateSettings().sampler.chains


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model.ordr": 2}, "Did you mean 'model.order'"),
        ({"sampler.chains": 0}, "sampler.chains=0 is not valid"),
        ({"model.params.tau": "high"}, "model.params.tau=high is not valid"),
        ({"scale": "papers"}, "Did you mean 'paper'"),
    ],
)
def test_a_mistake_names_its_setting(given, message):
    with pytest.raises(UserError, match=message):
        build(EstimateSettings, given)
