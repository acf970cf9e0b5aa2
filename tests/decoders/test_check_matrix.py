import pickle

import numpy as np
import pytest
from scipy import sparse

import smd

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
pytestmark = pytest.mark.parametrize("name", ["beam", "cascade", "neural", "maxsat", "tesseract"])


@pytest.mark.parametrize("form", [np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array, np.bool_])
def test_returns_the_error_for_any_form_of_matrix(name, form):
    matrix = HAMMING[:, :6]
    decoder = smd.check_matrix_decoder(name, form(matrix), priors=0.1)
    assert np.array_equal(decoder.decode_batch(matrix.T), np.eye(6))
    assert pickle.loads(pickle.dumps(decoder)).decode([0, 1, 0]).tolist() == [0, 1, 0, 0, 0, 0]


def test_columns_keep_their_places(name):
    # Twins, an impossible error, a certain one, and two that no check sees.
    matrix = [[1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 1, 1, 0, 0]]
    decoder = smd.check_matrix_decoder(name, matrix, priors=[0.1, 0.2, 0, 1, 0.1, 0.9, 0.3])
    assert decoder.decode([1, 0]).tolist() == [0, 1, 0, 1, 1, 1, 0]


def test_more_columns_than_a_model_may_have_observables(name):
    chain = sparse.eye_array(5000, 5001) + sparse.eye_array(5000, 5001, k=1)
    error = np.isin(np.arange(5001), [7, 4500])
    if name == "cascade":
        with pytest.raises(ValueError, match=r"5,001 columns.*'osd'"):
            smd.check_matrix_decoder(name, chain, priors=0.01)
        return
    decoded = smd.check_matrix_decoder(name, chain, priors=0.01).decode(chain @ error % 2)
    assert np.array_equal(decoded, error)


@pytest.mark.parametrize("heaviest", [2, 3])
def test_the_answer_has_the_syndrome(name, heaviest):
    for seed in range(20):
        random = np.random.default_rng(seed)
        weights = random.integers(1, heaviest + 1, size=14)
        matrix = np.array([random.permutation(6) < weight for weight in weights], dtype=int).T
        decoder = smd.check_matrix_decoder(name, matrix, priors=random.uniform(0.01, 0.2, 14))
        syndromes = (random.random((10, 14)) < 0.15) @ matrix.T % 2
        decoded = decoder.decode_detailed(syndromes)
        right = (decoded.predictions @ matrix.T % 2 == syndromes).all(axis=1)
        assert (right | decoded.gave_up).all() and right.sum() > 7, seed


def test_an_impossible_syndrome(name):
    with pytest.raises(ValueError, match="explains"):
        smd.check_matrix_decoder(name, [[1, 1], [1, 1]], priors=0.1).decode([1, 0])


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (HAMMING * 2, {"priors": 0.1}, "only 0s and 1s"),
        (HAMMING[0], {"priors": 0.1}, "two-dimensional"),
        (HAMMING, {"priors": [0.1] * 3}, "7 columns"),
        (HAMMING, {"priors": 2.3}, "from 0 to 1"),
        (HAMMING, {"priors": np.nan}, "from 0 to 1"),
        (HAMMING, {"priors": "0.1"}, "from 0 to 1"),
        (HAMMING, {"priors": 0.1, "osd_order": 3}, "no option 'osd_order'"),
    ],
)
def test_bad_input(name, matrix, options, message):
    with pytest.raises(ValueError, match=message):
        smd.check_matrix_decoder(name, matrix, **options)


def test_other_decoders_point_to_these(name):
    with pytest.raises(ValueError, match=name):
        smd.check_matrix_decoder("matching", HAMMING, priors=0.1)
