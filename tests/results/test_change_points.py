import numpy as np
import pytest

from epishift.service.results.change_points import change_points
from tests.results.known import day, known_fit, regime_paths

PATHS = 200


def changes(steps, switches, level=0.95, **options):
    return change_points(known_fit(regime_paths(steps, switches), **options), level).rows()


def outline(rows):
    return [(row["direction"], row["t"], row["probability"]) for row in rows]


def test_a_certain_switch_is_dated_by_the_new_regimes_first_step():
    modifiers = np.linspace(0.2, 0.4, PATHS)
    (row,) = changes(60, [{21: 2}] * PATHS, level=0.5, f_2=modifiers)
    assert outline([row]) == [("fall", 21, 1)]
    assert row["date"] == row["date_lower"] == row["date_upper"] == day(20)
    assert [row["ratio_lower"], row["ratio"], row["ratio_upper"]] == pytest.approx(
        [0.25, 0.3, 0.35]
    )


@pytest.mark.parametrize("spread", [3, 11, 41, 91])
def test_a_switch_of_uncertain_date_is_one_row(spread):
    dates = 20 + np.arange(spread * 4) % spread
    (row,) = changes(140, [{int(t): 2} for t in dates])
    assert row["probability"] == 1
    assert row["t"] == 20 + spread // 2
    expected = np.quantile(dates, [0.025, 0.975], method="inverted_cdf")
    assert [row["t_lower"], row["t_upper"]] == expected.tolist()


def test_a_switch_with_two_rival_dates_is_one_row():
    (row,) = changes(80, [{20: 2}] * 110 + [{45: 2}] * 90)
    assert (row["probability"], row["t"], row["t_lower"], row["t_upper"]) == (1, 20, 20, 45)


def test_the_probability_is_the_share_of_paths_that_change():
    assert outline(changes(60, [{21: 2}] * 120 + [{}] * 80)) == [("fall", 21, 0.6)]


def test_falls_and_rises_keep_their_order_and_sizes():
    rows = changes(90, [{15: 2, 35: 3, 60: 1}] * PATHS, K=3, f_2=0.6, f_3=0.15)
    assert outline(rows) == [("fall", 15, 1), ("fall", 35, 1), ("rise", 60, 1)]
    assert [row["ratio"] for row in rows] == pytest.approx([0.6, 0.25, 1 / 0.15])


def test_a_fall_through_a_passing_regime_is_one_fall():
    (row,) = changes(60, [{20: 2, 22: 3}] * PATHS, K=3, f_2=0.6, f_3=0.15)
    assert (row["probability"], row["ratio"]) == pytest.approx((1, 0.15))


@pytest.mark.parametrize(("length", "found"), [(1, 0), (4, 0), (5, 2)])
def test_a_flicker_is_no_change(length, found):
    assert len(changes(60, [{30: 2, 30 + length: 1}] * PATHS)) == found


def test_a_week_is_a_flicker_and_two_are_not():
    weekly = {"series": {"step": "week"}}
    assert changes(30, [{10: 2, 11: 1}] * PATHS, **weekly) == []
    rows = changes(30, [{10: 2, 12: 1}] * PATHS, **weekly)
    assert [row["date"] for row in rows] == [day(63), day(77)]


def test_flickers_do_not_hide_or_double_a_switch():
    assert outline(changes(60, [{10: 2, 12: 1, 25: 2, 40: 1, 41: 2}] * PATHS)) == [("fall", 25, 1)]


def test_a_switch_too_near_an_end_to_have_lasted_is_no_change():
    assert changes(40, [{1: 2, 4: 1, 38: 2}] * PATHS) == []


def test_regimes_that_transmit_alike_make_no_change():
    assert changes(60, [{21: 2}] * PATHS, f_2=0.92) == []


def test_switching_at_random_makes_no_confident_change():
    switched = np.random.default_rng(0).random((1000, 150)) < 0.08
    paths = (1 + (switched.cumsum(axis=1) + np.arange(1000)[:, None]) % 2).astype(np.int8)
    assert change_points(known_fit(paths), 0.95).rows() == []


def test_a_period_of_beta_is_no_change_and_nor_is_a_switch_that_offsets_it():
    periods = [{"mean": 0.5, "sd": 0.2}, {"start": 30, "mean": 0.8, "sd": 0.2}]
    variant = {"model": {"priors": {"beta": periods}}, "beta_2": 1.0, "f_2": 0.5}
    assert changes(60, [{}] * PATHS, **variant) == []
    assert changes(60, [{31: 2}] * PATHS, **variant) == []
    (row,) = changes(60, [{45: 2}] * PATHS, **variant)
    assert row["ratio"] == pytest.approx(0.5)


def test_dates_are_a_reporting_delay_earlier_and_null_without_dates():
    (late,) = changes(60, [{21: 2}] * PATHS, series={"reporting_delay_days": 6})
    (undated,) = changes(60, [{21: 2}] * PATHS, series={"dates": None})
    assert (late["t"], late["date"]) == (21, day(14))
    assert (undated["t"], undated["date"], undated["date_upper"]) == (21, None, None)


def test_one_regime_says_that_it_cannot_find_a_change():
    table = change_points(known_fit(regime_paths(40, [{}] * 10), K=1), 0.95)
    assert table.rows() == []
    assert [warning.code for warning in table.warnings] == ["single_regime"]
