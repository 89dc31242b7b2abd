import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.treaties import apply_treaties

TOWER = [
    gs.Treaty(5, 5, per="claim", reinstatements=1, reinstatement_rate=1, premium=2),
    gs.Treaty(10, 20, 0.5, per="claim", aggregate_attachment=3, reinstatements=0),
]


def test_what_is_kept_under_aggregate_terms_is_exact_on_a_lattice():
    line = gs.Compound(stats.poisson(2), gs.Discrete([5, 20, 60], [0.6, 0.3, 0.1]))
    net = gs.Treaty(10, 30, per="claim", aggregate_attachment=10, reinstatements=1).net(line)
    assert net.ppf(0.99) == 80
    assert net.mean() == pytest.approx(23.563431, abs=1e-6)
    assert 80 + net.profile.stop_loss(80).value / 0.01 == pytest.approx(97.88817, abs=1e-5)


def test_a_fair_premium_keeps_the_mean_and_a_heavy_tail_stays():
    line = gs.Compound(stats.poisson(0.5), stats.pareto(1.2, scale=100))
    treaty = gs.Treaty(100, 100, per="claim", reinstatements=1, reinstatement_rate=1, premium=24.9798)
    programme = apply_treaties(line, [[treaty]])
    (layer,) = programme.layers
    assert (layer.mean_recovery.value, layer.mean_premium.value) == pytest.approx((31.936, 31.936), abs=2e-4)
    assert layer.chance_exhausted.error < 1e-3 * layer.chance_exhausted.value
    assert programme.net.right_tail.order == 1.2
    assert programme.net.isf(1e-13) == pytest.approx(line.isf(1e-13), rel=0.02)


@pytest.mark.parametrize("has_stop_loss", [False, True])
def test_a_tower_agrees_with_plain_draws(has_stop_loss):
    rng, years = np.random.default_rng(1), 200_000
    year = np.repeat(np.arange(years), rng.negative_binomial(3, 0.4, years) * (rng.random(years) > 0.1))
    claims = 0.8 * 2 * rng.lognormal(0, 1, len(year))
    low, high = np.bincount(year, (claims - 5).clip(0, 5), years), np.bincount(year, (claims - 10).clip(0, 20), years)
    kept = np.bincount(year, claims, years) - low.clip(max=10) - 0.5 * (high - 3).clip(0, 20)
    net = kept - has_stop_loss * (kept - 25).clip(0, 10) + 2 + 2 * low.clip(max=5) / 5

    line = 2 * gs.ZeroInflated(gs.Compound(stats.nbinom(3, 0.4), stats.lognorm(1)), 0.1)
    programme = apply_treaties(line, [[gs.Treaty(share=0.2)], TOWER, *[[gs.Treaty(25, 10)]] * has_stop_loss])
    for x in (4.3, 15.1, 27.5, 45.2):
        chance = np.mean(net > x)
        assert programme.net.sf(x) == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / years))


def test_a_year_loss_table_keeps_its_events(tmp_path):
    (tmp_path / "years.csv").write_text("year,event_id,loss\n1,7,20\n1,8,50\n1,7,10\n3,9,15\n")
    risk = '[[risk]]\nname = "{}"\nfile = "years.csv"\ntable = "year-loss"\nyears = 4\n'
    path = tmp_path / "book.toml"
    path.write_text(risk.format("A") + risk.format("B") + 'limit = 60\n[dependence]\nlaw = "independent"\np = 0.5\n')
    gross, limited = gs.load_portfolio(path).margins
    treaty = gs.Treaty(20, 25, per="event", reinstatements=0)
    assert treaty.net(gross).atoms.tolist() == [0, 15, 55]
    assert gs.Treaty(20, 25, per="event").ceded(2 * gross).mean() == (50 + 10) / 4
    assert gs.Treaty(20, 25, per="event").ceded(gross).mean() == (10 + 25) / 4
    assert "annual" in limited.description

    (tmp_path / "years.csv").write_text("year,event_id,loss\n1,7,20\n1,8,50\n1,7,10\n3,,15\n")
    assert gs.Treaty(20, 25, per="event").ceded(gs.load_portfolio(path).margins[0]).mean() == (10 + 25) / 4


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (lambda: [[gs.Treaty(1, 2, per="event")]], "only annual losses"),
        (lambda: [[gs.Treaty(1, 2)], [gs.Treaty(1, 2, per="claim")]], "annual layer last"),
        (lambda: [[gs.Treaty(1, 2), gs.Treaty(2, 2)]], "overlap"),
        (lambda: [[gs.Treaty(1, 2, reinstatements=1)]], "nothing to reinstate"),
        (lambda: [[gs.Treaty(1, per="claim", reinstatements=1)]], "without a limit"),
    ],
)
def test_senseless_terms_are_refused(steps, words):
    with pytest.raises(gs.InputError, match=words):
        apply_treaties(stats.expon(), steps())


@pytest.mark.parametrize(("reinstatements", "recovery", "premium"), [(0, 27.8476, 27.8476), (2, 32.3323, 24.5061)])
def test_the_pure_premium_with_other_numbers_of_reinstatements(reinstatements, recovery, premium):
    line = gs.Compound(stats.poisson(0.5), stats.pareto(1.2, scale=100))
    rate = 1 if reinstatements else 0
    treaty = gs.Treaty(100, 100, per="claim", reinstatements=reinstatements, reinstatement_rate=rate, premium=premium)
    (layer,) = apply_treaties(line, [[treaty]]).layers
    assert (layer.mean_recovery.value, layer.mean_premium.value) == pytest.approx((recovery, recovery), abs=2e-4)
