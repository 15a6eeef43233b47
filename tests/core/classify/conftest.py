import pytest

import mvlsw
from tests.core.classify.striped import METHODS, striped


@pytest.fixture(scope="session", params=METHODS)
def model(request):
    x, labels = striped(0)
    return mvlsw.train([x], [labels], request.param)
