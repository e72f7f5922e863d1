"""From rows to a paper's table: scores, differences, LaTeX and figures."""

import math

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from scipy import stats

from aoip_gym.drawing import comparisons
from aoip_gym.experiments.table import Table
from aoip_gym.experiments.tracks import CENTRAL


def rows_of(method, *tasks, **common):
    """Each task is a list of runs, and each run a cost or its columns."""
    rows = []
    for number, runs in enumerate(tasks):
        for seed, run in enumerate(runs):
            row = {"network": f"task {number}", "method": method, "seed": seed, "error": ""}
            row |= {"average_aoip": 1, "lower_bound": 1, "reference": 1}
            row |= {"reference_kind": "optimum"} | common
            rows.append(row | (run if isinstance(run, dict) else {"average_aoip": run}))
    return rows


def suite(rows):
    return Table(rows, tasks=tuple({row["network"] for row in rows}))


@pytest.mark.parametrize("run", [{"error": "no"}, {"unmet": "0"}, math.inf])
def test_a_failure_counts_against_a_method(run):
    best, worst = suite(rows_of("fails", [1], [run]) + rows_of("slow", [1.25], [1.25])).summary
    assert (best["method"], best["score"], best["failed"]) == ("slow", 0.8, "")
    assert (worst["score"], worst["low"], worst["high"], worst["failed"]) == (0.5, 0, 1, "task 1")


def test_a_node_that_is_given_up_at_a_finite_penalty_is_no_failure():
    run = {"average_aoip": math.inf, "average_penalty": 2, "starved": "1"}
    assert suite(rows_of("m", [run])).summary[0]["score"] == 0.5


def test_the_interval_covers_both_seeds_and_tasks():
    # Either way the mean is of 100 independent scores, with a deviation of 0.25 each.
    for tasks in ([[1, 2] * 50], [[1], [2]] * 50):
        (row,) = suite(rows_of("m", *tasks)).summary
        assert (row["low"], row["high"]) == pytest.approx((0.701, 0.799), abs=0.003)


def test_the_statistics_are_rliables():
    """From rliable 1.2.0's get_interval_estimates, with task_bootstrap=True and 20,000 draws."""
    scores = [
        [0.82, 0.74, 0.79, 0.76, 0.77],
        [0.88, 0.76, 0.76, 0.76, 0.86],
        [0.81, 0.00, 0.84, 0.82, 0.77],
        [0.79, 0.71, 0.77, 0.71, 0.81],
        [0.71, 0.70, 0.68, 0.74, 0.71],
        [0.80, 0.73, 0.81, 0.81, 0.81],
        [0.77, 0.74, 0.70, 0.71, 0.74],
        [0.82, 0.91, 0.91, 0.84, 0.83],
    ]
    costs = [[1 / score if score else math.inf for score in runs] for runs in scores]
    (row,) = suite(rows_of("m", *costs)).summary
    assert (row["score"], row["iqm"]) == pytest.approx((0.76, 0.7755))
    intervals = [row[end] for end in ("low", "high", "iqm_low", "iqm_high")]
    assert intervals == pytest.approx([0.69375, 0.807, 0.7365, 0.8115], abs=0.003)


def test_pairing_shows_a_difference_that_overlapping_intervals_hide():
    scores = np.random.default_rng(0).uniform(0.5, 0.9, (10, 3))
    better = rows_of("better", *1 / (scores + 0.01))
    by_seed = sorted(better, key=lambda row: (row["network"], -row["seed"]))
    table = suite(rows_of("base", *1 / scores) + by_seed)
    first, second = table.summary
    assert first["low"] < second["score"] < first["score"] < second["high"]
    (row,) = table.versus("base")
    assert [row[end] for end in ("low", "difference", "high")] == pytest.approx([0.01] * 3)
    assert (row["on"], row["measure"], row["verdict"]) == ("suite", "score", "better")
    assert table.versus("better")[0]["verdict"] == "worse"
    assert "+0.0100 to +0.0100  better" in str(table.versus("base"))
    with pytest.raises(ValueError, match="did you mean 'base'"):
        table.versus("bases")


def test_methods_with_different_numbers_of_seeds_are_paired_by_task():
    rows = rows_of("one", [2], [4], [1.25]) + rows_of(
        "three", [2.5] * 3, [1 / 0.15] * 3, [1 / 0.7] * 3
    )
    (row,) = suite(rows).versus("three")
    assert (row["low"], row["high"]) == pytest.approx((0.1, 0.1))


def test_outside_a_suite_the_difference_is_of_costs_by_students_paired_test():
    own, other = [10, 21, 30.5, 41], [11, 22, 32, 43]
    (row,) = Table(rows_of("own", own) + rows_of("other", other)).versus("other")
    assert (row["low"], row["high"]) == pytest.approx(
        stats.ttest_rel(own, other).confidence_interval()
    )
    assert (row["on"], row["measure"], row["verdict"]) == ("task 0", "cost", "better")
    for run in (math.inf, {"error": "no"}):
        table = Table(rows_of("own", [run, run]) + rows_of("other", [1, 2]))
        assert math.isnan(table.versus("other")[0]["low"])
        assert "own" in str(table.versus("other"))


def test_latex_takes_the_negative_costs_of_a_users_own_environment():
    text = Table(rows_of("low", [-93.456]) + rows_of("high", [-2])).to_latex()
    assert r"low & \textbf{$-$93.46}" in text
    assert "high & $-$2.000" in text


def test_latex_has_the_best_in_bold_and_names_escaped(tmp_path):
    rows = rows_of("a_b & 5% {c}", [10, 12], [3, 3]) + rows_of("[x]^~\\", [20, 20], [3, 3])
    rows += rows_of("short", [5, 5], [math.inf, 1], unmet="0")
    text = Table(rows).to_latex(tmp_path / "t.tex")
    assert (tmp_path / "t.tex").read_text() == text
    assert text.isascii()
    lines = text.splitlines()
    three = r"\textbf{3.000 $\pm$ 0.000}"
    assert lines[5] == rf"a\_b \& 5\% \{{c\}} & \textbf{{11.00 $\pm$ 12.71}} & {three} \\"
    assert lines[6].startswith(r"{[}x]\textasciicircum{}\textasciitilde{}\textbackslash{} & 20.00")
    assert lines[7] == r"short & 5.000 $\pm$ 0.000$^*$ & starves$^*$ \\"


def test_help_hand_overs_and_untrained_starts_show_wherever_results_do():
    trained = {"track": "model-free", "given": "little", "steps": 5000, "untrained": 4}
    rows = rows_of("learner", [1.25], [2], **trained)
    rows += rows_of("agent", [{"hand_over": "Whittle"}], [1], track="model-based", given="much")
    table = suite(rows)
    agent, learner = table.summary
    assert (agent["hand_over"], learner["hand_over"], learner["untrained"]) == ("task 0", "", 0.25)
    assert [mean["hand_over"] for mean in table.means] == ["", "", "Whittle", ""]
    for text in (str(table), table.to_latex()):
        assert "Model-free, given little; 5,000 steps" in text
        assert "A rule acted in the agent's place" in text
    assert "task 0, agent, seed 0 hands over to: Whittle" in str(table)
    assert "†" in str(table.versus("learner"))
    assert r"learner, untrained & 0.250 (0.25--0.25) & 0.250 & 300.0 & 300.0 \\" in table.to_latex()
    assert r"\textbf{0.0}$^\dagger$ & \textbf{0.0} \\" in table.to_latex()
    assert "0.00%†" in [each.get_text() for each in table.plot().axes[1].texts]
    assert "hands over to a rule" in Table(rows).plot().axes[0].get_legend_handles_labels()[1]


def test_each_suite_has_its_own_scores():
    rows = rows_of("m", [1], [2], [4])
    for row, name in zip(rows, ["suite", "suite", "suite-hard"], strict=True):
        row["suite"] = name
    table = suite(rows)
    assert [(row["suite"], row["score"]) for row in table.summary] == [
        ("suite", 0.75),
        ("suite-hard", 0.25),
    ]
    assert table.to_latex().count(r"\begin{tabular}") == 2


def test_lines_that_coincide_all_show():
    rows = [
        row | {"network": "n", "nodes": int(row["network"][-1])}
        for method in ("under", "between", "over")
        for row in rows_of(method, [2], [3], [5])
    ]
    table = Table(rows, ("nodes",))
    assert r"nodes & 0 & 1 & 2 \\" in table.to_latex()
    figure = table.plot()
    figure.legends.clear()
    pixels, _ = FigureCanvasAgg(figure).print_to_buffer()
    colours = np.frombuffer(pixels, np.uint8).reshape(-1, 4)[:, :3] / 255
    for line in figure.axes[0].lines[:3]:
        assert (abs(colours - to_rgb(line.get_color())).max(axis=1) < 0.1).sum() > 200


def test_methods_with_no_seed_in_common_are_not_paired():
    others = [row | {"seed": row["seed"] + 7} for row in rows_of("mine", [1, 2])]
    assert "no seed in common" in str(Table(rows_of("base", [3, 4]) + others).versus("base"))


def test_a_difference_without_an_interval_says_why():
    table = Table(rows_of("base", [3, 4]) + rows_of("mine", [1, math.inf]))
    assert [table.versus(each)[0]["verdict"] for each in ("base", "mine")] == [
        "starves",
        "mine starves",
    ]


def test_no_two_of_many_methods_look_alike():
    styles = [comparisons._style(index, "method") for index in range(30)]
    assert len({(each["color"], each["marker"]) for each in styles}) == 30


def test_scores_are_paired_on_the_seeds_that_both_have():
    costs = np.random.default_rng(0).uniform(1.1, 2, (4, 4))
    base = [row for row in rows_of("base", *costs) if row["seed"] < 3]
    same = [row for row in rows_of("same", *costs) if row["seed"] > 0]
    (row,) = suite(base + same).versus("base")
    assert (row["low"], row["difference"], row["high"]) == (0, 0, 0)


def test_a_difference_marks_a_rule_that_has_a_scheduler():
    central = rows_of("central", [1, 2], **CENTRAL._asdict())
    table = Table(rows_of("base", [3, 4]) + rows_of("local", [2, 3]) + central)
    assert [row["marks"] for row in table.versus("base")] == ["", "‡"]
    assert "‡ The rule is given a scheduler" in str(table.versus("base"))
