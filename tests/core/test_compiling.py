import jax
import numpy as np

from jaxlea.core import compiling


def test_a_compiler_option_that_jax_lacks_is_left_out(monkeypatch):
    known = compiling.compiler_options()
    assert "xla_disable_hlo_passes" in known
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", compiling._CPU_OPTIONS | {"xla_no_such_option": 1})
    assert compiling._known_cpu_options.__wrapped__() == known


def test_a_gpu_gets_none_of_the_cpus_options(gpu_path):
    assert compiling.compiler_options() == {}


def test_once_changes_no_value_or_gradient_and_keeps_its_barrier_through_the_compiler():
    function = compiling.jit(jax.vmap(jax.value_and_grad(lambda x: compiling.once(x**2) * 3)))
    np.testing.assert_array_equal(function(np.float32([1, 2])), [[3, 12], [6, 12]])
    assert "opt-barrier" in function.lower(np.float32([1, 2])).compile().as_text()
