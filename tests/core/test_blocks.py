import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlea import Score
from jaxlea.core import blocks
from jaxlea.core.compiling import jit


@pytest.mark.parametrize("counts", [(0, 1, 33, 300), (5, 2049, 2100, 2176)], ids=["counting", "sorting"])
def test_each_lane_orders_its_own_living(counts):
    value, violation = np.random.default_rng(0).integers(4, size=(2, 2176)).astype(np.float32)

    def order(count):
        return blocks.living_order(Score(value=value, violation=violation), count, count)

    for count, found in zip(counts, jit(jax.vmap(order))(jnp.array(counts)), strict=True):
        np.testing.assert_array_equal(found[:count], np.lexsort((value[:count], violation[:count])))


def test_a_stream_stops_where_the_living_end_and_leaves_the_dead_alone():
    def visit(count):
        def body(block, carry):
            return block.write(carry[0], block.read(carry[0]) + 1), carry[1] + 1

        return blocks.stream(body, (jnp.zeros(640), jnp.int32(0)), count, 640)

    marks, turns = jax.vmap(visit)(jnp.array([3, 70]))
    np.testing.assert_array_equal(marks, np.arange(640) < np.array([[3], [70]]))
    assert list(turns) == [3, 3]
