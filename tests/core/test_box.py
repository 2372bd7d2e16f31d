import jax
import numpy as np

from jaxlea.core.box import clip

X = np.array([-np.inf, -2, -1, 0.5, 1, 2, np.inf, np.nan], np.float32)


def test_clip_takes_nan_to_the_lower_bound():
    assert clip(X, -1.0, 1.0).tolist() == [-1, -1, -1, 0.5, 1, 1, 1, -1]


def test_a_point_on_a_bound_keeps_its_slope():
    slopes = jax.vmap(jax.grad(clip, (0, 1, 2)), (0, None, None))(X, -1.0, 1.0)
    assert np.argmax(slopes, 0).tolist() == [1, 1, 0, 0, 0, 2, 2, 1]
    assert (np.sum(slopes, 0) == 1).all()
