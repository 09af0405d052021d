import numpy as np


def test_params_and_their_bootstrap_stand_for_all_the_rows(large):
    table = large.tidy()
    np.testing.assert_allclose(table, large.projection()[table.columns], rtol=1e-6, atol=1e-12)
    assert abs(large.params["x1"] - 0.5) < 3.5 * large.bse["x1"]
    # The sample alone would give about 0.05.
    assert large.bse["x1"] < 0.025
    assert large.modifiers == ["x1"]
    assert (abs(large.bootstrap(3).draws["x1"] - large.params["x1"]) < 4 * large.bse["x1"]).all()
