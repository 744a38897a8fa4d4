import pytest

from heatshift.studies import finance


def test_an_annuity_worked_by_hand():
    # 1.05^10 = 1.628895, so the factor is 0.05 × 1.628895 / 0.628895 = 0.129505.
    assert finance.annuity(2800, 0.05, 10) == pytest.approx(362.61, abs=0.005)
    assert round(finance.annuity(2800, 0.05, 10)) == 363
    assert finance.annuity(2800, 0, 10) == 280
    assert finance.annuity(2800, 1e-12, 10) == pytest.approx(280)


def test_the_present_value_is_the_sum_of_the_discounted_years():
    by_hand = 100 / 1.1 + 100 / 1.21 + 100 / 1.331
    assert finance.affordable_cost(100, 0.1, 3) == pytest.approx(by_hand)
    assert finance.net_present_value(200, 100, 0.1, 3) == pytest.approx(48.685, abs=0.001)
    assert finance.net_present_value(200, -10, 0, 3) == -230
    assert finance.affordable_cost(-10, 0.1, 3) == 0


@pytest.mark.parametrize(
    ("investment", "saving", "rate", "years"),
    [
        (2800, 362.6128, 0.05, 10),
        (100, 110, 0.1, 1),
        (1000, 250, 0, 4),
        (0, 10, 0.05, 0),
        (1000, 50, 0.05, None),  # the interest eats it all
        (1000, 0, 0, None),
        (0, -5, 0.05, None),
    ],
)
def test_the_discounted_payback_time(investment, saving, rate, years):
    assert finance.payback_years(investment, saving, rate) == pytest.approx(years, abs=1e-4)


def test_a_cost_that_falls_by_a_share_each_year():
    assert finance.cost_after(1000, 0.1, 2) == pytest.approx(810)
    assert finance.years_until(1000, 810, 0.1) == pytest.approx(2)
    assert finance.years_until(1000, 1200, 0) == 0
    assert finance.years_until(1000, 810, 0) is finance.years_until(1000, 0, 0.1) is None
