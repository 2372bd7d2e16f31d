import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import barriers

X = np.linspace(0.1, 1, 60, dtype=np.float32).reshape(3, 20)


def stored_shapes(function):
    """Of the values that get a barrier. Also checks that results and gradients are what they were."""

    def shapes(jaxpr):
        for equation in jaxpr.eqns:
            if equation.primitive.name == "once":
                yield equation.outvars[0].aval.shape
            for inner in jax.extend.core.jaxprs_in_params(equation.params):
                yield from shapes(inner)

    def with_gradient(function):
        return jax.jit(jax.value_and_grad(lambda x: sum(leaf.sum() for leaf in jax.tree.leaves(function(x)))))(X)

    def placed(x):
        return barriers.placed(function, x)

    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-5), with_gradient(placed), with_gradient(function))
    return list(shapes(jax.make_jaxpr(placed)(X).jaxpr))


def shared(x):
    dear = jnp.exp(x)
    return dear + 1, dear * 2


def test_a_dear_value_that_two_loops_read_is_stored():
    assert stored_shapes(shared) == [(3, 20)]


def test_a_cheap_value_or_one_that_a_single_loop_reads_is_not():
    assert stored_shapes(lambda x: ((cheap := x + 1) * 2, cheap * 3)) == []
    assert stored_shapes(lambda x: (dear := jnp.exp(x)) * dear + dear) == []


def test_a_dear_value_is_stored_before_it_is_broadcast_unless_it_is_constant():
    assert stored_shapes(lambda x: x - x.sum(0)[None]) == [(1, 20)]
    assert stored_shapes(lambda x: x - jnp.exp(jnp.arange(20.0))[None]) == []


def test_a_few_dear_numbers_are_not_worth_a_loop_of_their_own():
    assert stored_shapes(lambda x: shared(x[0, :2])) == []


def test_a_dear_row_is_stored_before_it_is_cut_into_short_ones():
    assert stored_shapes(lambda x: jnp.exp(x).reshape(6, 10) + 1) == [(3, 20)]


def test_the_bodies_of_loops_and_branches_get_barriers():
    assert stored_shapes(lambda x: jax.lax.map(shared, x)) == [(20,)]
    assert stored_shapes(lambda x: jax.lax.cond(x[0, 0] > 0, shared, lambda x: (x, x), x)) == [(3, 20)]


def test_the_objective_is_left_alone():
    assert stored_shapes(jax.named_scope(barriers.OBJECTIVE)(shared)) == []


def test_a_gpu_gets_none(gpu_path):
    assert stored_shapes(shared) == []
