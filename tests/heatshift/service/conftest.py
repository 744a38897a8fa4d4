from contextlib import ExitStack, closing

import pytest

from rig import Rig


@pytest.fixture
def make(tmp_path, clock, files):
    """A rig on six made-up winter days. It is not started yet."""
    with ExitStack() as stack:

        def made(settings=None, state="state", files=files, **more):
            rig = Rig(tmp_path / state, clock, files, settings or {}, **more)
            return stack.enter_context(closing(rig))

        yield made


@pytest.fixture
def rig(make):
    return make().start()
