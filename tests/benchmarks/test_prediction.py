import numpy as np
import pandas as pd
import pytest

from elephant_spikising.benchmarks import glm
from elephant_spikising.benchmarks.__main__ import main
from elephant_spikising.core.spikes import Spikes
from tests import reference as ref


def spikes(*trains, epochs=((0, 100),)):
    return Spikes(trains, np.array([[0, epochs[-1][1]]], float)).during(epochs)


def test_the_glm_sees_only_earlier_steps_of_the_same_epoch():
    steps = glm.Steps(
        spikes(np.array([0.003]), np.array([0.0005]), epochs=[(0, 0.006), (0.006, 0.0075)])
    )
    seen = np.expm1(steps.history(0, np.arange(8))).round()
    np.testing.assert_allclose(steps.width, [1e-3] * 7 + [5e-4])
    assert np.argwhere(seen[:, :11]).tolist() == [[4, 0], [5, 1]]
    assert np.argwhere(seen[:, 11:]).tolist() == [[1, 0], [2, 0], [3, 0], [4, 0], [5, 1]]


def test_the_glm_nears_the_true_likelihood_and_a_huge_penalty_gives_poisson_units():
    rng = np.random.default_rng(0)

    def draw():
        """A source at 20 Hz, whose spikes each multiply a target's rate for the next 4 ms."""
        source = rng.poisson(0.02, 100_000)
        rate = 10 * (1 + np.convolve(source, [0, 1, 1, 1, 1])[:-4]) ** 3
        target = rng.poisson(rate / 1e3)
        nats = source.sum() * np.log(20) - 2000 + target @ np.log(rate) - rate.sum() / 1e3
        times = (np.repeat(np.arange(100_000) + 0.5, n) / 1e3 for n in (source, target))
        return spikes(*times), nats

    (training, _), (held_out, truth) = draw(), draw()
    rigid, free = glm.glm_log_likelihoods(training, held_out, [1e9, 1])
    poisson = np.sum(held_out.counts * np.log(training.counts / 100) - training.counts)
    assert rigid == pytest.approx(poisson, abs=2)
    assert free - poisson == pytest.approx(truth - poisson, rel=0.05)


def test_the_model_beats_the_glm_on_its_own_spikes(tmp_path):
    trains = ref.example()[1]
    rows = [(train.annotations["unit_id"], time) for train in trains for time in train.magnitude]
    pd.DataFrame(rows, columns=["unit", "time_s"]).to_csv(tmp_path / "spikes.csv", index=False)
    main(["held-out", str(tmp_path / "spikes.csv"), "--quick", "--output", str(tmp_path)])
    scores = pd.read_csv(tmp_path / "held_out.csv").set_index("model")["bits_per_spike"]
    assert len(scores) == 5
    assert 0 < scores["Poisson GLM"] < scores["paper's model"]
    assert pd.read_csv(tmp_path / "held_out_data.csv")["all_folds_finite"].all()
