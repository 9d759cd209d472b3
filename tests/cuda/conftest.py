import pytest

from gpumci._backends.cuda.gpu import Gpu
from gpumci._errors import BackendError
from tests.cuda.stand_in import Machine


@pytest.fixture(autouse=True)
def own_marks(monkeypatch, tmp_path):
    """No GPU has passed its self-check yet, and none that passes here is trusted afterwards."""
    monkeypatch.setattr("gpumci._backends.cuda.trust.cache_folder", lambda: tmp_path)
    monkeypatch.setattr("gpumci._backends.pace.cache_folder", lambda: tmp_path)


@pytest.fixture
def machine(monkeypatch):
    return Machine().install(monkeypatch)


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "emulated":
        request.getfixturevalue("machine")
    try:
        return Gpu(0)
    except BackendError as error:
        if type(error) is not BackendError:
            raise  # a GPU that is there and fails
        pytest.skip(str(error).partition(". ")[0])
