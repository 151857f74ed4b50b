import numpy as np
import pytest

from rqnbm import _core


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=_core.instruction_sets())
def instruction_set(request):
    """Run a test with each table of kernels that this processor supports."""
    usual = _core.instruction_set()
    _core.use_instruction_set(request.param)
    yield request.param
    _core.use_instruction_set(usual)
