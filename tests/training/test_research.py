"""Going on from a trained network: its remembered settings, a penalty, freezing, pruning, depth."""

import jax
import numpy as np
import onnx
import pytest
from support.blobs import blob_experiment, blob_points, blobs
from support.streams import orders

import snnhw
from snnhw.errors import quietly

pytestmark = pytest.mark.filterwarnings("ignore:.*fitted range")
QUIET = {"progress": False, "keep": "last"}


@pytest.fixture(scope="module")
def data():
    return blobs()


@pytest.fixture(scope="module")
def trained(data):
    net = snnhw.new_network(data, neuron="lif", hidden=[20, 12])
    return snnhw.train(net, data, epochs=6, **QUIET).net


def moved(before, after):
    pairs = zip(before.layers, after.layers, strict=True)
    return [bool(np.any(a.weights != b.weights)) for a, b in pairs]


def zeros(net):
    return [np.asarray(p.weights) == 0 for x in net.populations for p in x.incoming]


@pytest.mark.parametrize("suffix", ["onnx", "yaml"])
def test_a_model_file_trains_on_as_it_was_trained(data, trained, tmp_path, suffix):
    keys = {"optimizer": "sgd", "learning_rate": 0.3, "frozen": ["i_init"], "batch_size": 60}
    first = snnhw.train(trained, data, epochs=1, **keys, **QUIET).net
    snnhw.save(first, tmp_path / f"model.{suffix}")
    again = snnhw.train(snnhw.load(tmp_path / f"model.{suffix}"), data, epochs=1, progress=False)
    assert again.net == snnhw.train(first, data, epochs=1, **keys, **QUIET).net
    assert again.net != snnhw.train(first, data, epochs=1, learning_rate=0.2, **QUIET).net
    assert jax.tree.structure(again.net) == jax.tree.structure(trained)


@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
def test_what_a_run_froze_stays_frozen(tmp_path):
    keys = {"network.initial_delay": 0.1, "train.frozen": ["delays"], "train.epochs": 1}
    keys |= {"finetune": None, "verify.backends": []}
    snnhw.run(blob_experiment(tmp_path), tmp_path / "run", keys, progress=False, page=False)
    net, data = snnhw.load(tmp_path / "run/model.onnx"), snnhw.load_data(tmp_path / "blobs.yaml")
    after = snnhw.train(net, data, epochs=1, **QUIET).net
    assert all(moved(net, after))
    np.testing.assert_array_equal(after.layers[0].delays, net.layers[0].delays)


@pytest.mark.parametrize(("text", "cause"), [("{", "not JSON"), ('{"epoks": 1}', "record.*epochs")])
def test_a_damaged_record_is_named(data, trained, tmp_path, text, cause):
    snnhw.save(trained, path := tmp_path / "model.onnx")
    proto = onnx.load(path)
    next(x for x in proto.metadata_props if x.key == "snnhw.training").value = text
    onnx.save(proto, path)
    with pytest.raises(snnhw.InputError, match=cause):
        snnhw.train(snnhw.load(path), data)


@pytest.mark.slow
def test_a_penalty_is_added_to_the_loss_and_has_its_effect(data, trained):
    def after(penalty):
        return snnhw.train(trained, data, epochs=3, penalty=penalty, loss={}, **QUIET)

    def spikes(net):
        times, channels = snnhw.encode(net, data.test).padded()
        return snnhw.simulate(net, times, channels, engine="grid").counts[0].mean()

    plain, raised = after(None), after(lambda result, labels: 3.0)
    assert raised.history[-1]["loss"] == pytest.approx(plain.history[-1]["loss"] + 3, abs=1e-3)
    assert spikes(after(lambda x, _: 0.1 * x.counts[0].mean()).net) < 0.8 * spikes(plain.net)
    with pytest.raises(snnhw.InputError, match=r"penalty: gives the shape \(32, 20\)"):
        after(lambda result, labels: result.counts[0])


def test_a_layer_is_frozen_by_name_for_one_training(data, trained):
    after = snnhw.train(trained, data, epochs=1, frozen=["layer1"], **QUIET).net
    assert moved(trained, after) == [True, False, True]
    assert not after.layers[0].v_init.any()  # the kinds that were frozen still are
    assert all(moved(after, snnhw.train(after, data, epochs=1, **QUIET).net))
    with pytest.raises(snnhw.InputError, match=r"'layer3' is no layer.*layer2"):
        snnhw.train(trained, data, frozen=["layer3"])


@pytest.mark.slow
def test_new_outputs_learn_new_classes_behind_frozen_layers(trained):
    points, labels = blob_points()
    other = snnhw.make_dataset(points, np.where(labels == 1, "middle", "outer"))
    with pytest.raises(snnhw.InputError, match="new_outputs"):
        snnhw.train(trained, other)
    net = snnhw.new_outputs(trained, other)
    net = snnhw.train(net, other, epochs=6, frozen=["layer0", "layer1"], **QUIET).net
    assert net.layers[:2] == trained.layers[:2]
    assert net.readout.classes == ("middle", "outer")
    assert snnhw.evaluate(snnhw.compile(net, data=other), other) > 0.95


def test_prune_takes_the_smallest_weights(trained):
    for before, after in zip(trained.layers, snnhw.prune(trained, 0.75).layers, strict=True):
        sizes, cut = np.abs(before.weights), after.weights == 0
        assert cut.sum() == 0.75 * cut.size
        assert sizes[cut].max() <= sizes[~cut].min()
    with pytest.raises(snnhw.InputError, match="sparsity"):
        snnhw.prune(trained, 80)


@pytest.mark.slow
def test_training_tuning_and_compiling_keep_what_was_pruned(data, trained, tmp_path):
    snnhw.save(snnhw.prune(trained, 0.5), tmp_path / "model.onnx")
    cut = snnhw.load(tmp_path / "model.onnx")
    net = snnhw.train(cut, data, epochs=3, **QUIET).net
    tuned = snnhw.finetune(net, data, "mismatch20", epochs=2, calibrate=False, progress=False)
    assert all(moved(cut, net))
    for later in (net, tuned.net):
        assert all(map(np.array_equal, zeros(cut), zeros(later)))
    for compiled in (snnhw.compile(net, data=data), tuned.compiled):
        synapses = [
            p.entries() for p in compiled.projections if p.source in ("input", "layer0", "layer1")
        ]
        for entries, zero in zip(synapses, zeros(cut), strict=True):
            assert not entries.values[zero[entries.rows, entries.columns]].any()


@pytest.mark.slow
def test_gradual_pruning_keeps_a_pruned_epoch_and_resumes(tmp_path):
    data, shares = orders(), []
    net = snnhw.new_network(data, hidden=[16], recurrent=True)
    keys = {"epochs": 6, "sparsity": 0.7, "patience": 1, "progress": False}

    def note(epoch, net):
        shares.append(np.mean(zeros(net)[-1]))

    whole = snnhw.train(net, data, **keys, on_epoch=note)
    assert shares[0] == 0 < shares[1] < shares[2] < 0.7 <= shares[3]
    assert whole.epoch > 3
    assert np.any(whole.net.layers[0].recurrent)

    def stop(epoch, net):
        if epoch == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        snnhw.train(net, data, **keys, on_epoch=stop, checkpoint=tmp_path / "a.npz")
    assert snnhw.train(net, data, **keys, checkpoint=tmp_path / "a.npz").net == whole.net


@pytest.mark.parametrize("model", ["theta", "lif"])
@pytest.mark.slow
def test_six_hidden_layers_learn_from_the_defaults(data, model):
    net = snnhw.new_network(data, neuron=model, hidden=[24] * 6)
    net = snnhw.train(net, data, epochs=15, progress=False).net
    assert snnhw.evaluate(snnhw.compile(net, data=data), data) > 0.95


@pytest.mark.parametrize("pseudo", ["rate", "off"])
@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
def test_a_deep_silent_network_answers_within_the_trial_unless_waking_is_off(data, pseudo):
    silent = {"weight_scale": 0.1, "v_init": 0.0}
    net = snnhw.new_network(data, hidden=[24] * 4, init=silent, pseudo={"kind": pseudo})
    result = snnhw.simulate(net, *snnhw.encode(net, data.test).padded())
    assert all(np.isinf(x).all() for x in result.spikes)
    score = snnhw.evaluate(snnhw.train(net, data, epochs=60, progress=False).net, data)
    assert score > 0.95 if pseudo == "rate" else score == 0


@pytest.mark.parametrize("neuron", ["lif", "qif"])
@pytest.mark.slow
def test_a_deep_silent_network_of_leaky_neurons_is_woken(data, neuron):
    net = snnhw.new_network(data, neuron=neuron, hidden=[12] * 3, init={"weight_scale": 0.01})
    assert snnhw.statistics(net, data).silent() == 1
    with pytest.warns(snnhw.SnnhwWarning, match="layer2 is silent"):
        net = snnhw.train(net, data, epochs=10, progress=False).net
    assert snnhw.evaluate(net, data) > 0.9


def test_a_deadline_replaces_the_suggested_pull_to_fire_early(data):
    def pull(**keys):
        net = snnhw.train(snnhw.new_network(data, hidden=[4]), data, epochs=1, **keys).net
        return net.training.settings["loss"]["early_spike"]

    with quietly():
        assert (pull(), pull(loss={"deadline": 0.9})) == (0.02, 0.01)


def test_freezing_every_layer_is_refused(data):
    net = snnhw.new_network(data, hidden=[4])
    with pytest.raises(snnhw.SnnhwError, match="every layer"):
        snnhw.train(net, data, frozen=["layer0", "layer1"])


@pytest.mark.slow
def test_it_is_told_what_a_threshold_loses_and_only_where_it_does(data, recwarn):
    def train(data):
        net = snnhw.new_network(data, {"kind": "threshold"}, hidden=[20])
        snnhw.train(net, data, epochs=20, progress=False)

    train(data)
    assert not recwarn
    with pytest.warns(
        snnhw.SnnhwWarning,
        match=r"threshold encoder loses.*from 6\d.*% to [45]\d.*%; set new_network's enc",
    ):
        train(snnhw.load_data("yinyang"))
