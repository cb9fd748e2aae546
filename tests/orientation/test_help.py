"""What `help()` shows for the exported names."""

import inspect
import pydoc

import pytest

import orientation


@pytest.mark.parametrize("name", orientation.__all__)
def test_signatures_are_short_and_name_no_private_types(name):
    exported = getattr(orientation, name)
    text = pydoc.plain(pydoc.render_doc(exported))
    assert inspect.getdoc(exported)
    assert "numpy._typing" not in text
    assert max(map(len, text.splitlines())) < 300
