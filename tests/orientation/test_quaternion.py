import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import Quaternion

P, Q = (Quaternion(c, scalar="first") for c in np.random.default_rng(1).normal(size=(2, 40, 4)))


def test_hamiltons_rule():
    i, j = Quaternion([1, 0, 0, 0], scalar="last"), Quaternion([0, 1, 0, 0], scalar="last")
    assert (i * j).components(scalar="first").tolist() == [0, 0, 0, 1]
    assert (j * i).components(scalar="last").tolist() == [0, 0, -1, 0]


@pytest.mark.parametrize("form", [Quaternion.as_complex_matrix, Quaternion.as_real_matrix])
def test_the_matrix_forms_carry_the_algebra(form):
    assert_allclose(form(P * Q), form(P) @ form(Q), atol=1e-14)
    assert_allclose(form(2 * P + Q - -Q), 2 * form(P) + 2 * form(Q), atol=1e-14)
    assert_allclose(form(P / Q), form(P) @ np.linalg.inv(form(Q)), atol=1e-13)
    assert_allclose(form(P.conjugate()), form(P).conj().swapaxes(1, 2))


def test_modulus():
    q = Quaternion([1, 2, 2, 4], scalar="first")
    assert q.modulus() == pytest.approx(5)
    assert_allclose(q.normalised().components(scalar="first"), [0.2, 0.4, 0.4, 0.8])
    with pytest.raises(ValueError, match="zero"):
        (q - q).inverse()
