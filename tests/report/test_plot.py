import io
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pmqn
from pmqn import plot


def line(ax, label):
    (found,) = (item for item in ax.lines if item.get_label().startswith(label))
    return found


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def drawn_text(ax):
    stream = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream, format="svg")
    return [node.text.strip() for node in ElementTree.fromstring(stream.getvalue()).findall(".//{*}text")]


def quick_fit(data, **options):
    return pmqn.fit_map(data, think_time=1, independent=True, checks=False, **options)


@pytest.mark.parametrize("name", plot.__all__)
def test_each_plot_makes_a_figure_or_uses_the_axes_given(name, demo, demo_fit, ax):
    arguments = {"states": [demo], "queue_lengths": [demo_fit, demo]}.get(name, [demo_fit])
    plt.close(plt.figure())  # pyplot records its backend on first use
    settings, figures = mpl.rcParams.copy(), plt.get_fignums()
    assert getattr(plot, name)(*arguments, ax=ax) is ax
    assert plt.get_fignums() == figures
    new = getattr(plot, name)(*arguments)
    plt.close(new.figure)
    assert new.lines and new.get_xlabel()
    assert mpl.rcParams == settings


def test_demands_are_the_fits_with_an_arrow_for_one_never_seen(demo_fit, ax):
    plot.demands(demo_fit, probability=0.8, unit="s", measured={"cpu": {"search": 0.05}}, ax=ax)
    lower, upper = (bound[:2].ravel() for bound in demo_fit.interval(0.8))
    assert row_labels(ax) == [f"{k} · {r}" for k in ("cpu", "lock") for r in demo_fit.classes]
    assert_allclose(line(ax, "Estimate, 80%").get_xdata(), demo_fit.demands[:2].ravel()[:5])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0].T, [lower, upper])
    assert_allclose(line(ax, "Upper bound").get_xydata(), [[upper[5], ax.get_yticks()[5]]])
    assert_allclose(line(ax, "Measured").get_xydata(), [[0.05, ax.get_yticks()[2]]])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Service demand (s)", "linear")


def test_widely_different_demands_get_a_log_axis_that_holds_them_all(demo, ax):
    fit = pmqn.fit_map(demo, think_time=pmqn.demo_measurements()["think_time"], prior="flat")
    plot.demands(fit, stations=["think", "lock"], ax=ax)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert ax.get_xscale() == "log" and row_labels(ax)[0] == "think · browse"
    assert 0 < ax.get_xlim()[0] <= ends.min() and ends.max() <= ax.get_xlim()[1]


def test_a_saved_fit_draws_the_same(demo_fit, ax, tmp_path):
    pmqn.save_fit(demo_fit, tmp_path / "fit.nc")
    plot.demands(tmp_path / "fit.nc", stations="cpu", ax=ax)
    assert_allclose(line(ax, "Estimate").get_xdata(), demo_fit.demands[0])


@pytest.mark.parametrize(
    ("call", "argument", "name"),
    [
        (lambda fit, data, **options: plot.demands(fit, **options), "stations", "lock"),
        (lambda fit, data, **options: plot.states(data, **options), "classes", "search"),
        (lambda fit, data, **options: plot.queue_lengths(fit, data, **options), "stations", "lock"),
        (lambda fit, data, **options: plot.throughput(fit, **options), "classes", "search"),
    ],
)
def test_names_match_in_any_letter_case(demo_fit, demo, call, argument, name):
    axes = Figure().subplots(2)
    for ax, spelling in zip(axes, (name, name.upper()), strict=True):
        call(demo_fit, demo, ax=ax, **{argument: spelling})
    assert_allclose(axes[1].lines[0].get_xydata(), axes[0].lines[0].get_xydata())


def test_many_stations_are_cut_down_to_what_can_be_read(simulate, ax):
    data = simulate([*np.linspace(0.01, 0.2, 45)[:, None], [1]], [20])
    fit = quick_fit(data)
    plot.demands(fit, ax=ax)
    assert_allclose(np.sort(line(ax, "Estimate").get_xdata()), np.sort(fit.demands[:-1, 0])[-30:])
    assert ax.get_ylabel() == "The 30 largest of 45 demands"

    ax.clear()
    plot.queue_lengths(fit, data, ax=ax)
    longest = np.sort(np.argsort(data.counts[:, :-1, 0].mean(axis=0))[-4:])
    assert ax.get_legend_handles_labels()[1] == [*(f"s{k}, observed" for k in longest), "Model"]

    ax.clear()
    plot.states(data, ax=ax)
    assert_allclose(ax.collections[0].get_array().mean(axis=1), data.counts[:, :, 0].mean(axis=0))
    assert row_labels(ax)[:2] == ["s0", "s2"]


def test_a_million_snapshots_are_averaged(ax):
    busy = np.random.default_rng(0).integers(0, 100, 10**6).astype(np.int8)
    plot.states(np.stack([busy, 99 - busy], axis=1)[:, :, None], unit="s", ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), busy.reshape(200, -1).mean(axis=1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (s)", "Jobs (mean of 5,000 snapshots)")


def test_states_leave_gaps_for_pauses_and_unobserved_stations(ax):
    counts, seen = np.arange(24).reshape(6, 2, 2), np.ones((6, 2), bool)
    seen[1, 0] = False
    data = pmqn.States(counts, ["a", "b"], ["x", "y"], [0, 1, 2, 3, 100, 101], observed=seen)
    plot.states(data, classes="y", ax=ax)
    assert_allclose(line(ax, "a").get_ydata(), [1, np.nan, 9, 13, np.nan, 17, 21])
    assert_allclose(line(ax, "b").get_ydata(), [3, 7, 11, 15, np.nan, 19, 23])
    assert np.flatnonzero(line(ax, "a").get_markevery()).tolist() == [0]


@pytest.mark.parametrize("n_stations", [2, 8])
def test_a_single_snapshot_can_be_drawn(n_stations, ax):
    assert "station1" in drawn_text(plot.states(np.ones((1, n_stations, 1), int), ax=ax))


def test_queue_lengths_follow_the_machine_repair_formula(simulate, ax):
    data = simulate([[0.2], [1]], [3])
    fit = quick_fit(data)
    observed, model = plot.queue_lengths(fit, data, ax=ax).lines[:2]
    weights = np.array([1, 3, 6, 6]) * fit.demands[0, 0] ** np.arange(4)
    assert_allclose(observed.get_ydata(), np.bincount(data.counts[:, 0, 0]) / len(data))
    assert_allclose(model.get_ydata(), weights / weights.sum(), atol=0.005)


@pytest.mark.parametrize("populations", [(2, 20), range(1, 41)])
def test_the_model_has_the_populations_of_the_snapshots_that_saw_the_station(populations, simulate, ax):
    demands, size = [[0.1], [0.05], [1]], 20_000 // len(populations)
    counts = np.concatenate([simulate(demands, [n], size, seed=n).counts for n in populations])
    seen = np.ones(counts.shape[:2], bool)
    seen[11_000:, 0] = False
    jobs = counts.sum(axis=1)
    data = pmqn.States(counts, ["s0", "s1", "think"], observed=seen, population=jobs)
    observed, model = plot.queue_lengths(quick_fit(data), data, stations="s0", ax=ax).lines[:2]
    assert_allclose(model.get_ydata(), observed.get_ydata(), atol=0.015)


def test_queue_lengths_match_data_by_name(demo, demo_fit, ax):
    turned = pmqn.States(demo.counts[:, ::-1, ::-1], demo.stations[::-1], demo.classes[::-1])
    for data in (demo, turned):
        plot.queue_lengths(demo_fit, data, stations="cpu", ax=ax)
    for first, second in zip(ax.lines[:2], ax.lines[3:5], strict=True):
        assert_allclose(first.get_ydata(), second.get_ydata())


@pytest.mark.parametrize(
    ("draw", "measure", "label"),
    [
        (plot.throughput, "total_throughput", "Throughput (cycles per s)"),
        (plot.response_time, "mean_response_time", "Mean response time (s)"),
    ],
)
def test_curves_are_the_sweeps_in_order_of_load(draw, measure, label, demo_fit, ax):
    curve = pmqn.sweep(demo_fit, [40, 20, 10], draws=50)
    expected = getattr(curve, measure)
    draw(curve, measured={60: 100.0}, probability=0.5, unit="s", ax=ax)
    assert_allclose(line(ax, "Predicted, 50%").get_xydata().T, [[10, 20, 40], expected.estimate[::-1]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique(expected.interval(0.5)))
    assert_allclose(line(ax, "Measured").get_xydata(), [[60, 100]])
    assert ax.get_ylabel() == label
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > 100


def test_each_class_gets_its_own_colour_and_only_the_loads_at_which_it_has_jobs(demo_fit, ax):
    curve = pmqn.sweep(demo_fit, [1, 10, 20], draws=50)
    for name in ("browse", "search"):
        plot.response_time(curve, classes=name, ax=ax)
    assert line(ax, "browse").get_color() != line(ax, "search").get_color()
    assert_allclose(line(ax, "search").get_xydata().T, [[10, 20], curve.response_time.estimate[1:, 2]])
    assert ax.get_ylim()[1] > curve.response_time.estimate.max()


def test_names_stay_text(simulate, ax):
    names = ["$x^$", "_hidden", r"\$a$"]
    data = simulate([[0.1], [0.2], [0.1], [1]], [4], stations=names, classes=["_$c$"])
    fit = quick_fit(data)
    for draw, expected in [
        (lambda: plot.states(data, ax=ax), names),
        (lambda: plot.demands(fit, ax=ax), names),
        (lambda: plot.queue_lengths(fit, data, ax=ax), [f"{name}, observed" for name in names]),
        (lambda: plot.throughput(fit, classes="_$c$", ax=ax), ["_$c$"]),
    ]:
        ax.clear()
        assert set(expected) <= set(drawn_text(draw()))


def test_long_names_are_shortened_and_stay_distinct(ax):
    names = [f"{'a' * 30}{middle}{'z' * 30}" for middle in "12"]
    labels = plot.states(pmqn.States(np.ones((3, 2, 1), int), names), ax=ax).get_legend_handles_labels()[1]
    assert len(set(labels)) == 2 and max(map(len, labels)) < 30


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, data: plot.demands(data), "Expected a fit"),
        (lambda fit, data: plot.demands(fit, stations="disk"), "unknown station 'disk'"),
        (lambda fit, data: plot.demands(fit, classes=[]), "classes is empty"),
        (lambda fit, data: plot.demands(fit, measured=0.1), "by station"),
        (lambda fit, data: plot.demands(fit, ax=[None]), "one Matplotlib Axes"),
        (lambda fit, data: plot.states([[1.0], [2.0]]), "Mean queue lengths"),
        (lambda fit, data: plot.queue_lengths(fit, data.counts), "different stations"),
        (lambda fit, data: plot.throughput(fit, measured=[1, 2]), "must map total numbers"),
        (lambda fit, data: plot.throughput(fit, measured={"browse": 2}), "must map total numbers"),
        (lambda fit, data: plot.throughput(fit, measured={20: np.nan}), "must map total numbers"),
        (lambda fit, data: plot.throughput(pmqn.predict(fit, draws=2)), "one load"),
        (lambda fit, data: plot.response_time(pmqn.sweep(fit, [1]), classes="search"), "no jobs"),
    ],
)
def test_bad_input_is_refused_before_a_figure_is_opened(call, message, demo, demo_fit):
    figures = plt.get_fignums()
    with pytest.raises(pmqn.InputError, match=message):
        call(demo_fit, demo)
    assert plt.get_fignums() == figures


def test_a_percentile_is_drawn_with_its_measurements_and_overload_is_left_open():
    test = pmqn.demo_load_test()
    fit = pmqn.fit_map(test)
    ax = pmqn.plot.response_time(fit, percentile=95, ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[1].get_ydata(), test.percentiles[95][:, 0])
    rates = pmqn.sweep(fit, [50, 100, 150], as_rate=True, percentile=95)
    ax = pmqn.plot.response_time(rates, percentile=95, ax=Figure().subplots())
    assert ax.get_xlabel().startswith("Arrival rate") and ax.get_ylim()[1] < 2 and len(ax.lines) == 1
    with pytest.raises(pmqn.InputError, match="percentile=99"):
        pmqn.plot.response_time(rates, percentile=99)
