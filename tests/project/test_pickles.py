"""What the releases pickled opens and goes on alike, and a new pickle names no internals."""

import copy
import functools
import io
import json
import pickle
import subprocess
import sys
import tarfile

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3

from aoip_gym import Network, baselines, save_network
from aoip_gym.env import AoIPEnv
from aoip_gym.model.parameters import Model
from aoip_gym.stored import paths, recipes

from helpers import pickling
from helpers.manual import STORED
from helpers.recording import assert_same

pytestmark = pytest.mark.filterwarnings("ignore")

ARCHIVES = {each.parent.name: each for each in sorted(STORED.rglob("pickles.tar.xz"))}
SAMPLES = pickling.samples()

# Rules of our own that have since been improved. These are held to what they are, not to a choice.
IMPROVED = {("0.3.0", "policy/Whittle-processors"), ("0.3.0", "policy/MaxAgeFirst-fields")}
# These need no kernel that the environments' own quick tests do not.
QUICK = ("env/lossy", "env/subclass", "env/vector-list", "policy/MaxWeight", "other/network")


@functools.cache
def files_of(release):
    with tarfile.open(ARCHIVES[release]) as archive:
        return {each.name: archive.extractfile(each).read() for each in archive}


@functools.cache
def records_of(release):
    return json.loads(files_of(release)["going_on.json"])


def marked(name, *before):
    return pytest.param(
        *before, name, marks=() if name.split(".")[0] in QUICK else pytest.mark.slow
    )


class CheckingUnpickler(pickle.Unpickler):
    """It fails on a name of ours that the table does not promise to keep, and on any bytecode."""

    def find_class(self, module, name):
        found = super().find_class(module, name)
        assert not module.startswith(("numba", "cloudpickle")), name
        if module.startswith("aoip_gym"):
            assert_promised(module)
            assert not hasattr(found, "_fields"), f"{name} is a named tuple of ours"
        return checked_blank if found is recipes.blank else found


def assert_promised(module):
    assert module in paths.PUBLIC or module.removeprefix("aoip_gym.") in paths.PERMANENT


def checked_blank(name):
    assert_promised(name.partition(":")[0])
    return recipes.blank(name)


def repickled(thing):
    return CheckingUnpickler(io.BytesIO(pickle.dumps(thing))).load()


def going_on(thing):
    return json.loads(json.dumps(pickling.going_on(thing)))


@pytest.mark.parametrize(
    ("release", "name"),
    [marked(name, release) for release in ARCHIVES for name in records_of(release)],
)
def test_what_a_release_stored_goes_on(release, name):
    content = files_of(release)[name]
    if name.endswith(".zip"):
        kind = stable_baselines3.DQN if "DQN" in name else stable_baselines3.PPO
        thing = kind.load(io.BytesIO(content), device="cpu")
    else:
        thing = repickled(pickle.loads(content))
    now, then = going_on(thing), copy.copy(records_of(release)[name])
    if (release, name.removesuffix(".pickle")) in IMPROVED:
        then.pop("actions")
    assert_same(now, then, 2e-5)


@pytest.mark.parametrize("name", [marked(name) for name in SAMPLES if "/sb3-" not in name])
def test_a_new_pickle_and_a_copy_go_on_like_the_original(name):
    thing = SAMPLES[name]()
    twins = repickled(thing), copy.deepcopy(thing)
    expected = going_on(thing)
    for twin in twins:
        assert type(twin) is type(thing)
        assert_same(going_on(twin), expected, 0)


def test_every_policy_has_a_sample():
    sampled = {name.split("/")[1].split("-")[0] for name in SAMPLES} | {"StationaryRandomized"}
    assert set(baselines.__all__) <= sampled


def test_a_pickle_needs_no_file_that_its_arguments_named(tmp_path):
    save_network(pickling.QUEUE, path := tmp_path / "site.toml")
    content = pickle.dumps([AoIPEnv(path, weights=iter([1, 2, 3])), baselines.RoundRobin(path)])
    path.unlink()
    env, policy = pickle.loads(content)
    assert (env.network.weights, policy.network) == ((1, 2, 3), pickling.QUEUE)


def test_a_plan_is_not_searched_for_again(monkeypatch):
    plan = baselines.Optimal("paper-example")
    monkeypatch.setattr(baselines.Optimal, "__init__", None)
    assert repickled(plan).cycle == plan.cycle


class LoggingEnv(AoIPEnv):
    """It leaves an attribute out of its pickles, in the way that Python's manual shows."""

    def __getstate__(self):
        state = self.__dict__.copy()
        del state["log"]
        return state


def test_a_subclass_may_pickle_its_own_attributes():
    env = LoggingEnv("lossy-4")
    env.log = (line for line in "")
    env.reset(seed=0)
    env.step(0)
    twin = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(twin.step(1), env.step(1))


@pytest.mark.parametrize("build", [lambda: Network([2]), lambda: AoIPEnv("mixed-4")])
def test_a_later_format_is_refused(build, monkeypatch):
    content = pickle.dumps(build())
    monkeypatch.setattr(recipes, "FORMAT_VERSION", 3)
    with pytest.raises(ValueError, match="pickled in format 4, and this release reads up to 3"):
        pickle.loads(content)


def test_a_pickled_task_stays_fixed():
    old = pickle.loads(files_of("0.3.0")["env/task.pickle"])
    for env in old, repickled(gym.make("AoIP/lossy-4-v0")):
        with pytest.raises(ValueError, match="would change the task lossy-4"):
            env.reset(options={"network": "mixed-4"})


def test_an_evaluation_of_the_first_release_says_that_it_has_no_quantiles():
    result = pickle.loads(files_of("0.1.0")["result/evaluation.pickle"])
    with pytest.raises(ValueError, match="holds only averages"):
        result.node_quantile(0.5)


def test_the_old_names_hide_no_mistake():
    with pytest.raises(TypeError):
        Model(1, 2)
    with pytest.raises(ImportError):
        from aoip_gym.engine.policy import Constant  # noqa: F401


@pytest.mark.slow
def test_a_process_that_has_imported_nothing_opens_an_old_pickle():
    code = f"import pickle, sys; sys.path += [{str(STORED.parent)!r}]; "
    code += "print(pickle.load(sys.stdin.buffer).scheduler.choose())"
    name = "scheduler/Whittle.pickle"
    answer = subprocess.check_output([sys.executable, "-c", code], input=files_of("0.3.0")[name])
    assert json.loads(answer) == records_of("0.3.0")[name]["now"][2]
