import pickle

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, evaluate, lower_bound
from aoip_gym.baselines import MaxWeight, Power2
from aoip_gym.drawing import plots
from aoip_gym.drawing.overlays import OVERRUN

from helpers.reference import ID, make


def stepped(network, mode, actions):
    env = make(network, render_mode=mode)
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return env


def has_colour(frame, colour):
    wanted = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8).astype(int)
    return (np.abs(frame - wanted) <= 1).all(axis=2).sum()


def test_text_shows_senders_waste_and_names():
    frame = stepped(Network([3, 2], names=["[red]", "$x$"]), "ansi", [0, 0, 1, 2]).render()
    assert "senders, latest last: 0 0X 1 .\n" in frame
    assert [line.split()[:2] for line in frame.splitlines()[3:5]] == [
        ["[red]", "SX=="],
        ["$x$", "..S="],
    ]
    assert frame.startswith("slot 4   average AoIP so far 3.375 ")


def test_text_fits_a_terminal_at_200_nodes():
    lines = stepped("paper-200", "ansi", range(200)).render().splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    "network", [Network([3, 2], names=["$\\nonsense$", "温度"]), "paper-200", NetworkGenerator(300)]
)
def test_pictures_mark_wasteful_transmissions(network):
    def red(frame):
        return (frame == (0xD5, 0x5E, 0x00)).all(axis=2).sum()

    env = stepped(network, "rgb_array", [1])
    before = env.render()
    env.step(1)
    after = env.render()
    assert (after.shape, after.dtype) == ((720, 960, 3), np.uint8)
    assert red(after) > red(before)
    assert (pickle.loads(pickle.dumps(env)).render() == after).all()


def test_text_shows_the_options():
    network = Network(
        [1, 1, 2],
        sample_periods=[1, 1, 3],
        success_probabilities=[1, 1, 0.5],
        burst_lengths=[None, None, 4],
        min_throughputs=[0.25, 0, 0],
    )
    header, *rows = map(str.split, stepped(network, "ansi", [3] * 4).render().splitlines()[2:6])
    assert header[4:7] == ["sample", "chance", "debt"]
    assert rows[0][:5] == ["0", "....", "[", "]", "1.0"]
    assert rows[2][:6] == ["2", "|..|", "[", "]", "1", "50%"]


def test_a_service_past_its_mean_is_marked():
    network = Network([{1: 0.5, 9: 0.5}])
    env, text = (stepped(network, mode, []) for mode in ("rgb_array", "ansi"))
    before = has_colour(env.render(), OVERRUN)
    while "[#####+]" not in text.render():
        env.step(0), text.step(0)
    env.step(0)
    assert has_colour(env.render(), OVERRUN) > before


def test_pictures_show_debts_chances_and_samples():
    env = stepped("edge-20", "rgb_array", [20] * 30)
    assert env.render().shape == (720, 960, 3)
    picture = env.unwrapped._viewer._picture
    _, chances, debts = (
        [bar[1, 0] for bar in each.bars.get_segments()] for each in picture._gauges
    )
    assert chances[:5] == pytest.approx([0, 0, 0, 0.7, 0])
    assert debts[:5] == pytest.approx([0, 30 * 0.055, 0, 0, 0])
    slots, nodes = picture._overlays._samples.get_data()
    assert list(slots[nodes == 2]) == [1, 11, 21]
    assert max(map(len, stepped("edge-20", "ansi", [0] * 30).render().splitlines())) <= 80


def test_a_name_that_no_font_has_becomes_a_number():
    env = stepped(Network([3, 2], names=["größe", "\U00016fe4\U00030000"]), "rgb_array", [0])
    env.render()
    labels = env.unwrapped._viewer._picture._channel.get_yticklabels()
    assert [each.get_text() for each in labels] == ["größe", "1"]


def test_the_learning_curve_rings_what_misses_a_throughput(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(plots, "gap_axis", lambda axes, *_: figures.append(axes))
    policies = {"agent": MaxWeight("throughput-4"), "blind": Power2("throughput-4")}
    results = {key: evaluate(each, "throughput-4", slots=9000) for key, each in policies.items()}
    tight = lower_bound("throughput-4", "tight").value
    log = [{"steps": 1, "average_aoip": 2 * tight, "unmet": 2}, {"steps": 2, "average_aoip": tight}]
    plots.plot_learning_curve(tmp_path / "curve.png", log, results)
    agent, rings, blind = figures[0].lines
    assert [each for each in rings.get_xydata().tolist() if each[0] > 0] == [[1, 100]]
    assert ["misses" in each.get_label() for each in (agent, blind)] == [False, True]


def test_human_mode_prints_without_a_display(capsys):
    with pytest.warns(UserWarning, match="no display"):
        stepped("paper-example", "human", [0]).close()
    assert "slot 1 " in capsys.readouterr().out


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(
        make(render_mode="rgb_array", max_episode_steps=2), str(tmp_path / "v")
    )
    env.reset()
    env.step(0), env.step(1)
    env.close()
    assert (tmp_path / "v" / "rl-video-episode-0.mp4").stat().st_size > 5000


def test_vector_environments_render_each_one():
    envs = gym.make_vec(ID, 2, render_mode="ansi")
    envs.reset()
    envs.step([0, 1])
    assert envs.render() == tuple(stepped(None, "ansi", [action]).render() for action in (0, 1))


@pytest.mark.parametrize("known", [True, False])
def test_a_frame_shows_each_fading_links_level_even_if_hidden(known):
    network = Network([1, 1], fading=[{0: 0.5, 1: 0.5}, None], known_fading=known)
    env = make(network, render_mode="ansi")
    env.reset(seed=0)
    for _ in range(20):
        rows = {line.split()[0]: line for line in env.render().splitlines()}
        assert "%" not in rows["1"]
        assert env.step(0)[4]["delivered"] == ("100%" in rows["0"])
