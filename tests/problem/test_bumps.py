import numpy as np

from gpumci._problem.foreign import make_bumps
from tests.absorbers import assert_close, make_absorber, small_design


def test_drawn_bumps_whiten_to_the_noise_that_made_them():
    bumps = make_bumps(make_absorber(small_design()).system)
    heights = bumps.heights(bumps.draw(50, np.random.default_rng(1)))
    deviations = (np.log(heights / bumps.unit) - bumps.centre) / bumps.width
    noise = np.random.default_rng(1).standard_normal((len(bumps.unit), 50))
    assert_close(bumps.whitening @ deviations.T, noise, atol=1e-9)
