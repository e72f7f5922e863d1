"""`compare` on environments and on random access, and with the observation of users' models."""

import math

import pytest

from aoip_gym import CustomEnv, Wrapped, evaluate, parallel_env
from aoip_gym.baselines import Aloha, Whittle
from aoip_gym.env import AoIPEnv
from aoip_gym.experiments import compare
from aoip_gym.experiments.grid import grid_of
from aoip_gym.experiments.jobs import run_job


def only_job(policy, network, **options):
    (job,) = grid_of({"mine": policy}, network, [0], 2000, **options).jobs
    return job


def shy(chance):
    class Shy(CustomEnv):
        def arrives(self, node):
            return self.np_random.random() < chance

        def cost(self, node):
            return 1.0 + node

    return Shy("mixed-4")


@pytest.mark.slow
def test_a_custom_env_has_no_gap_and_its_result_is_found_again(tmp_path):
    def run():
        return compare("whittle", shy(0.5), seeds=[0, 1], slots=2000, out=tmp_path, workers=1)

    table = run()
    direct = evaluate(Whittle("mixed-4"), shy(0.5), slots=2000, seed=1)
    row = table.rows[1]
    assert row["average_aoip"] == direct.average_aoip
    assert row["average_penalty"] == direct.average_penalty != direct.average_aoip
    assert all(math.isnan(row[name]) for name in ("ratio", "lower_bound", "reference", "gap"))
    assert "bound" not in str(table)
    assert "gap" not in str(table)
    assert table.plot().axes[0].get_ylabel() == "cost"
    assert [each["seconds"] for each in run().rows] == [each["seconds"] for each in table.rows]
    assert len(list((tmp_path / "jobs").iterdir())) == 2


@pytest.mark.slow
def test_a_task_of_random_access_gives_users_no_scheduler_and_marks_ours():
    def by_age(observations):
        return {agent: int(own[0] % 11 == 0) for agent, own in observations.items()}

    def aloha(network):
        return Aloha(network, probabilities=0.1)

    task = "AoIP/equal-10-access-v0"
    env = parallel_env(task)
    for policy, built in ((by_age, by_age), (aloha, aloha(task))):
        direct = evaluate(built, env, slots=2000).average_aoip
        for network in (task, env):
            job = only_job(policy, network, observation="state")
            assert run_job(job, None).result["average_aoip"] == direct
    assert run_job(only_job("whittle", task), None).result["track"] == "central"
    assert "has none" in run_job(only_job("whittle", env), None).error
    others = (parallel_env(task), parallel_env(task), parallel_env(task, "none"), "equal-10", task)
    assert len({only_job(by_age, network).key for network in others}) == 4


def test_a_job_is_known_by_its_environment_and_observation():
    def act(observation):
        return 0

    networks = ["mixed-4", shy(0.5), shy(0.6)]
    keys = [only_job(act, network).key for network in networks]
    keys.append(only_job(act, "mixed-4", observation="features").key)
    assert len(set(keys)) == 4
    assert only_job(act, shy(0.5)).key == keys[1]


@pytest.mark.parametrize(
    ("observation", "is_state"), [(None, True), ("state", True), ("features", False)]
)
def test_own_models_get_the_observation_that_is_asked_for(observation, is_state):
    def act(observation):
        raise ValueError(f"{observation.size} numbers")

    def error_of(policy):
        return run_job(only_job(policy, "mixed-4", observation=observation), None).error

    assert ("16 numbers" in error_of(act)) == is_state
    assert "16 numbers" in error_of(Wrapped(act, observation="default"))
    assert error_of(Wrapped(act)) == error_of(act)
    assert error_of("max-weight") == ""


@pytest.mark.slow
def test_a_built_model_takes_the_observation_that_is_asked_for():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", AoIPEnv("mixed-4", observation="features"), seed=0)
    assert run_job(only_job(model, "mixed-4", observation="features"), None).error == ""


@pytest.mark.parametrize("asked", ["state", "features"])
@pytest.mark.parametrize("own", ["default", "features"])
def test_an_environment_must_have_the_observation_that_is_asked_for(own, asked):
    def act(observation):
        return 0

    job = only_job(act, CustomEnv("mixed-4", observation=own), observation=asked)
    error = run_job(job, None).error
    if (own == "features") == (asked == "features"):
        assert error == ""
    else:
        assert f"this environment has observation={own!r}" in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"nodes": [2]}}, "Shy is an environment"),
        ({"policies": "ppo"}, "needs model_free=True"),
        ({"observation": "feature"}, "did you mean 'features'"),
        ({"published": True}, "only for the suites' tasks"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_runs(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"policies": "whittle", "networks": shy(0.5)} | arguments)


@pytest.mark.slow
def test_a_trained_row_has_its_help_and_its_untrained_start():
    settings = {"model_free": True, "steps": 60_000, "checkpoints": 1}
    outcome = run_job(only_job(settings, "server-4"), None)
    row = outcome.result
    assert (row["track"], row["steps"], row["hand_over"]) == ("model-free", 60_000, "")
    assert row["average_aoip"] < row["untrained"]
