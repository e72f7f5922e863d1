"""Varying a network's fields in a comparison, and changing them by flags or arguments."""

import csv
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest

from aoip_gym import Network, evaluate, load_network, lower_bound
from aoip_gym.baselines import MaxWeight
from aoip_gym.experiments import compare
from aoip_gym.experiments.grid import grid_of
from aoip_gym.experiments.table import Table

from helpers import recording

FIELDS = [each.name for each in dataclasses.fields(Network)]


def varied(network, **vary):
    return [
        (job.problem.point, job.network)
        for job in grid_of("max-weight", network, [0], 1000, vary).jobs
    ]


def test_the_figure_has_a_line_and_band_for_each_policy_and_the_tight_bound():
    chances, policies = [0.9, 0.5, 1], ["max-weight", "round-robin"]
    vary = {"success_probabilities": np.array(chances), "nodes": [4, 2]}
    table = compare(policies, "mixed-4", vary=vary, seeds=[0, 1], slots=10_000, workers=1)
    network = load_network("mixed-4", success_probabilities=0.5)
    own = [evaluate(MaxWeight(network), network, slots=10_000, seed=seed) for seed in (0, 1)]
    mean = table.means[2]
    assert [*mean.values()][:4] == ["mixed-4", 0.5, 4, "max-weight"]
    assert mean["average_aoip"] == pytest.approx(np.mean([each.average_aoip for each in own]))
    assert mean["ratio"] == pytest.approx(np.mean([each.ratio for each in own]))
    first, second = table.plot().axes
    assert second.get_title("left") == "mixed-4, nodes = 2"
    assert (first.get_xlabel(), first.get_ylabel()) == ("success probabilities", "AWSAoIP")
    lines = {line.get_label(): line.get_xydata().tolist() for line in first.lines}
    assert lines["max-weight"][::2] == [[0.5, mean["average_aoip"]], [1, 76.5]]
    assert lines["tight bound"][0] == [0.5, lower_bound(network, "tight").value]
    assert lines["tight bound"][2] == [1, pytest.approx(74.45)]
    band = first.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(mean["average_aoip"] + mean["ci95"])


@pytest.mark.parametrize("field", FIELDS)
def test_every_field_can_vary_and_has_a_flag(field):
    network = load_network("edge-20")
    ((_, same),) = varied(network, **{field: [getattr(network, field)]})
    assert same == network
    for command in ("sweep", "evaluate"):
        assert "--" + field.replace("_", "-") in recording.flags(command)


def test_a_value_goes_to_every_node_unless_it_is_a_list():
    found = varied(Network([1, 1]), processing_times=[3, 3.0, [2, 4], {2: 0.5, 4: 0.5}])
    assert [point["processing_times"] for point, _ in found] == [3, "2; 4", "2:0.5 4:0.5"]
    assert [each for _, each in found] == [
        *(Network([3, 3]), Network([2, 4]), Network([{2: 0.5, 4: 0.5}] * 2))
    ]


def test_nodes_repeat_in_order():
    assert varied("paper-10", nodes=[45])[0][1] == load_network("paper-45")
    network = Network([2, 3], names=["a", "b"], sample_periods=[1, 4], on_busy="queue")
    assert varied(network, nodes=[3])[0][1] == Network(
        [2, 3, 2], names=["a", "b", "a-2"], sample_periods=[1, 4, 1], on_busy="queue"
    )


def test_none_turns_an_option_off(aoip):
    plain = load_network("bursty-4", burst_lengths=None)
    assert plain == load_network("mixed-4", success_probabilities=[0.9, 0.5, 0.6, 0.8])
    assert varied("bursty-4", burst_lengths=[None])[0][1] == plain
    assert "bursts" not in aoip("bound --network bursty-4 --burst-lengths none").out
    with pytest.raises(TypeError, match="did you mean 'weights'"):
        load_network("mixed-4", weight=2)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["nodes"], "must be a dictionary"),
        ({"success_probability": [0.5]}, "did you mean 'success_probabilities'"),
        ({"on_busy": "queue"}, "needs a list"),
        ({"nodes": []}, "has no values"),
        ({"nodes": [2.5]}, "nodes must be a whole number"),
        ({"success_probabilities": [0.5, 2]}, "mixed-4, success_probabilities = 2: .* from"),
    ],
)
def test_bad_values_are_refused_before_anything_runs(vary, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        compare("max-weight", "mixed-4", vary=vary, out=tmp_path / "out")
    assert not [*tmp_path.iterdir()]


def test_the_command_writes_numbers_and_figures(aoip):
    line = "sweep --processing-times 2 3 --policy round-robin --seeds 0 --workers 1"
    assert aoip(line, *["--vary", "on-busy", "drop", "--vary", "weights", 1, 2.5]).status == 0
    with Path("sweep/means.csv").open() as file:
        rows = [*csv.reader(file.readlines()[1:], quoting=csv.QUOTE_NONNUMERIC)]
    assert [row[:3] for row in rows] == [["network", "drop", 1], ["network", "drop", 2.5]]
    assert rows[1][5] == 2.5 * rows[0][5]
    assert Path("sweep/means.pdf").read_bytes().startswith(b"%PDF")
    assert "given twice" in aoip(f"{line} --vary weights 1 --vary weights 2").err


def test_a_changed_network_is_labelled(aoip):
    flags = "--network mixed-4 --success-probabilities 0.9 0.7 0.5 0.3 --on-busy drop"
    title = "mixed-4 (changed success_probabilities)"
    assert aoip(f"bound {flags}").out.startswith(f"{title}: 4 nodes")
    answer = aoip(f"sweep {flags} --policy max-weight --seeds 0 --slots 2000 --json")
    assert [row["network"] for row in answer.json["results"]] == [title]
    assert "--vary success-probabilities 0.9 0.7 0.5 0.3" in answer.err
    answer = aoip("evaluate --weights 1 2 3 --policy round-robin")
    assert answer.out.startswith("paper-example (changed weights): 3 nodes")


@pytest.mark.parametrize("fields", [(), ("channels",)])
def test_a_penalty_with_a_bound_of_0_is_shown_without_a_gap(fields):
    row = {"network": "n", "channels": 1, "method": "m", "error": "", "lower_bound": 0}
    row |= {"average_aoip": math.inf, "reference": 0, "reference_kind": "tight bound"}
    table = Table([row | {"seed": seed, "average_penalty": seed} for seed in (1, 2)], fields)
    (mean,) = table.means
    assert (mean["average_penalty"], math.isnan(mean["gap"])) == (1.5, True)
    assert all(word in str(table) for word in ("penalty", "1.50000", "tight bound of 0"))
    assert "starves a node" not in table.plot().axes[0].get_legend_handles_labels()[1]
