import pytest
from evaluation_helpers import assert_refused


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--circuit", "mine.stim"], "write circuit=mine.stim, not --circuit"),
        (["distance=5", "--dem=my model.dem"], "write 'circuit=my model.dem'"),
        (["--p", "0.002"], "write data.p=0.002"),
        (["--max-steps", "9"], "write trainer.max_steps=9"),
        (["--resume", "output=run"], "write resume=true"),
    ],
)
def test_a_flag_is_answered_with_its_key(capsys, words, advice):
    assert_refused(capsys, advice, "train", *words)
