import pytest

import mvlsw
from tests.core.classify.striped import METHODS, quickly, striped


@pytest.fixture(scope="session", params=METHODS)
def model(request):
    x, labels = striped(0)
    train = quickly if request.param == "spectrum" else mvlsw.train
    return train([x], [labels], request.param)
