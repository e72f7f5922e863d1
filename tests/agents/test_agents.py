import csv
import json
import pickle
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, evaluate, load_network
from aoip_gym.agents import load_agent
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.selection import latest_is_best
from aoip_gym.agents.settings import ALGORITHMS, Settings
from aoip_gym.agents.storage import PRETRAINED
from aoip_gym.baselines import MaxWeight, Whittle
from aoip_gym.cli import main

from helpers.reference import MODELS, make

QUICK = "--envs 8 --rollout 16 --batch-size 64 --checkpoints 2"


def log_steps(folder):
    with (folder / "log.csv").open() as file:
        return [int(row["steps"]) for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "mixed"
    assert main(f"train --steps 40000 --checkpoints 4 --tensorboard --out {folder}".split()) == 0
    return folder


def test_a_short_run_beats_max_weight_and_keeps_everything(run):
    assert evaluate(load_agent(run, "mixed-4"), "mixed-4").average_aoip < 76.5
    assert {path.name for path in run.iterdir()} == {
        *("run.json", "network.json", "log.csv", "curve.png", "results.csv"),
        *("best.safetensors", "last.safetensors", "start.safetensors", "model.zip", "tensorboard"),
    }
    stored = json.loads((run / "run.json").read_text())
    assert (stored["settings"]["seed"], stored["settings"]["steps"]) == (0, 40000)
    assert "torch" in stored["versions"]
    assert len(log_steps(run)) == 4


def test_a_new_process_reproduces_the_figure_without_torch(run):
    code = f"""
import sys
from aoip_gym import evaluate
from aoip_gym.agents import load_agent
print(evaluate(load_agent({str(run)!r}, "mixed-4"), "mixed-4").average_aoip, "torch" in sys.modules)
"""
    with (run / "results.csv").open() as file:
        reported = next(csv.DictReader(file))["average_aoip"]
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        reported,
        "False",
    ]


def test_the_zip_is_a_model_that_evaluate_gives_masks_and_features(run):
    from sb3_contrib import MaskablePPO

    result = evaluate(MaskablePPO.load(run / "model.zip"), "mixed-4")
    assert result.exact
    assert (
        result.average_aoip
        == evaluate(load_agent(run / "last.safetensors", "mixed-4"), "mixed-4").average_aoip
    )


@pytest.mark.parametrize("policy", ["nodes", "mlp"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_compiled_agent_acts_as_the_model_does(algorithm, policy):
    from aoip_gym.agents.learning import build_model, learn, weights_of

    network = load_network("lossy-4")
    model = build_model(
        network, Settings(algorithm=algorithm, policy=policy, envs=4, batch_size=32)
    )
    learn(model, 256, 1, lambda: None)
    agent = Agent(weights_of(model), network)
    plain, rich = (
        make(network, observation=kind, start="random") for kind in ("default", "features")
    )
    for seed in range(40):
        (observation, info), (features, _) = plain.reset(seed=seed), rich.reset(seed=seed)
        masks = {"action_masks": info["action_mask"]} if algorithm == "maskable-ppo" else {}
        assert (
            agent.predict(observation)[0] == model.predict(features, deterministic=True, **masks)[0]
        )


def test_the_node_network_treats_nodes_alike():
    import torch

    from aoip_gym.agents.policies import Scorer

    scorer, features, order = Scorer(8), torch.rand(1, 16, 5), [3, 0, 4, 1, 2]
    shuffled = scorer(features[:, :, order].reshape(1, -1))
    assert torch.allclose(shuffled, scorer(features.reshape(1, -1))[:, [*order, 5]], atol=1e-6)


def test_the_node_policy_asks_for_features():
    from stable_baselines3 import PPO

    from aoip_gym.agents import NodePolicy

    with pytest.raises(ValueError, match='observation="features"'):
        PPO(NodePolicy, make())


def test_maskable_ppo_finds_the_masks_through_wrappers_and_processes():
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import SubprocVecEnv

    spawned = SubprocVecEnv([make], start_method="spawn")
    for env in (make(), spawned):
        model = MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
        buffer = model.rollout_buffer
        masks = buffer.action_masks.reshape(64, 4)
        assert not masks.all()
        assert masks[np.arange(64), buffer.actions.ravel().astype(int)].all()
    spawned.close()


def test_an_interrupted_run_goes_on_from_its_checkpoint(aoip, tmp_path):
    from aoip_gym.agents import train

    def interrupt(done, total):
        if done > 600:
            raise KeyboardInterrupt

    settings = {"steps": 1024, "envs": 8, "rollout": 16, "batch_size": 64, "checkpoints": 4}
    folder = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        train("paper-example", out=folder, on_progress=interrupt, **settings)
    before = (folder / "log.csv").read_text()
    assert log_steps(folder) == [256, 512]
    assert aoip("train --resume run --json").json["results"][0]["policy"] == "agent"
    assert log_steps(folder) == [256, 512, 768, 1024]
    assert (folder / "log.csv").read_text().startswith(before)


def test_a_run_is_never_overwritten(aoip, run, tmp_path):
    refused = aoip("train --out", run)
    assert (refused.status, "exists" in refused.err) == (2, True)
    (tmp_path / "runs" / "mixed-4-maskable-ppo-seed0").mkdir(parents=True)
    assert (
        aoip(f"train --steps 128 {QUICK} --json").json["run"] == "runs/mixed-4-maskable-ppo-seed0-2"
    )


@pytest.mark.parametrize("name", ["model.zip", "run.json", "log.csv", "network.json"])
def test_resuming_a_damaged_run_names_the_file(aoip, run, tmp_path, name):
    shutil.copytree(run, tmp_path / "copy")
    (tmp_path / "copy" / name).write_bytes((run / name).read_bytes()[:30])
    answer = aoip("train --resume copy")
    assert (answer.status, name in answer.err) == (2, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-100],
        lambda content: content[:-1] + bytes([content[-1] ^ 1]),
        lambda content: content.replace(b"true", b"null"),
        lambda content: pickle.dumps(print),
    ],
)
def test_a_damaged_agent_is_refused(tmp_path, damage):
    (tmp_path / "best.safetensors").write_bytes(damage(PRETRAINED.read_bytes()))
    with pytest.raises(ValueError, match=r"best\.safetensors is damaged"):
        load_agent(tmp_path, "mixed-4")


def test_an_mlp_fits_one_size(aoip):
    assert aoip(f"train --policy mlp --reward aoip --steps 128 {QUICK} --out mlp").status == 0
    with pytest.raises(ValueError, match="MLP for 4 nodes, and the network has 3"):
        load_agent("mlp", "paper-example")


def test_within_the_noise_the_later_checkpoint_is_best():
    def rows(*pairs):
        return [{"average_aoip": value, "standard_error": error} for value, error in pairs]

    assert latest_is_best(rows((10, 0.1), (10.2, 0.1)))
    assert not latest_is_best(rows((10, 0), (10.2, 0)))
    assert not latest_is_best(rows((10, 0), (np.inf, np.inf)))
    assert latest_is_best(rows((np.inf, np.inf), (10, 0)))


def test_a_checkpoint_that_misses_a_requirement_is_never_best():
    meets, misses = (
        {"average_aoip": value, "standard_error": 0.1, "unmet": unmet}
        for value, unmet in ((12, 0), (10, 1))
    )
    assert latest_is_best([misses, meets])
    assert not latest_is_best([meets, misses])
    assert not latest_is_best([misses])


def test_the_shipped_agent_is_small_and_beats_max_weight_on_average():
    assert PRETRAINED.stat().st_size < 1e6
    ratios = []
    for seed, size in enumerate([3, 4, 5, 6, 8, 12, 20, 40, 90, 200]):
        network = NetworkGenerator(size).sample(7_000_000 + seed)
        ours, theirs = (
            evaluate(policy, network, slots=20_000).average_aoip
            for policy in (load_agent("pretrained", network), MaxWeight(network))
        )
        ratios.append(ours / theirs)
    assert np.mean(ratios) < 1
    assert max(ratios) <= 1.02


@pytest.mark.parametrize("model", MODELS)
def test_the_shipped_agent_covers_losses(model):
    network = NetworkGenerator(5, success_probabilities=(0.2, 1), on_busy=model).sample(7_000_000)
    ours, theirs = (
        evaluate(policy, network, slots=100_000).average_aoip
        for policy in (load_agent("pretrained", network), MaxWeight(network))
    )
    assert ours < 1.02 * theirs


def test_pretraining_passes_one_actor_between_sizes():
    from aoip_gym.agents.pretraining import pretrain

    curriculum = (NetworkGenerator(3), NetworkGenerator(5))
    weights, network = pretrain(2, 0, curriculum), load_network("paper-10")
    assert evaluate(Agent(weights, network), network, slots=5000).ratio < 1.5


def test_training_leaves_no_temporary_folders(aoip, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert aoip(f"train {QUICK} --steps 256 --out run").status == 0
    assert not list(tmp_path.glob("SB3*"))


def test_a_run_without_its_zip_is_not_started_over(aoip, run, tmp_path):
    shutil.copytree(run, tmp_path / "copy", ignore=shutil.ignore_patterns("*.zip"))
    assert "model.zip is missing" in aoip("train --resume copy").err
    assert log_steps(tmp_path / "copy") == log_steps(run)


def test_other_commands_respect_a_run_folder(aoip, run):
    assert "not a sweep's" in aoip("sweep --network mixed-4 --out", run).err
    found = aoip("evaluate --policy power2 --json --agent", run / "last.safetensors").json
    assert found["network"]["processing_times"] == [3, 5, 5, 2]


def test_ctrl_c_says_how_to_go_on(aoip, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("aoip_gym.agents.learning.learn", interrupt)
    answer = aoip("train --out here")
    assert (answer.status, answer.err) == (
        130,
        "aoip: interrupted; go on with: aoip train --resume here\n",
    )


def test_agents_and_whittle_run_where_the_relaxation_is_too_large():
    network = Network([4000, 5000], success_probabilities=0.9, on_busy="preempt")
    for policy in (load_agent("pretrained", network), Whittle(network)):
        assert evaluate(policy, network, slots=1000).ratio < 1.01


def test_the_shipped_agent_does_not_preempt_for_nothing():
    network = Network([3, 13], [14, 22], success_probabilities=[0.69, 0.56], on_busy="preempt")
    agent = evaluate(load_agent("pretrained", network), network, slots=50_000)
    assert agent.average_aoip < 1.01 * evaluate(MaxWeight(network), network).average_aoip
