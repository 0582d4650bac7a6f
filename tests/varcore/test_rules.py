from typing import Annotated

import numpy as np
import pytest
from msgspec import Meta

from varcore.parameters import Dimension, Dof
from varcore.rules import Text, Unfit, checked, fault, one_of


@pytest.mark.parametrize(
    ("rule", "value", "remedy"),
    [
        *((Dof, value, "Write a number, above 2.") for value in (2, True, "4", float("inf"), float("nan"), [4])),
        (Dimension, 2.5, "Write a whole number, at least 1 and at most 10,000,000."),
        (Text, " ", "Write text in quotes."),
        (bool, 1, "Write true or false."),
        (Annotated[list[Text], Meta(min_length=1)], [], "Write a list, in [ ], not empty."),
        (Annotated[str, one_of(["ewma", "sample"])], "EWMA", 'Did you mean "ewma"?'),
        (Annotated[str, one_of(["ewma", "sample"])], [], "Write one of: 'ewma', 'sample'."),
        (Dof, np.float64(3), None),
    ],
)
def test_the_remedy_follows_from_the_rule(rule, value, remedy):
    assert fault(rule, value) == remedy


def test_whole_numbers_may_have_a_point_and_every_faulty_item_is_named():
    assert repr(checked(list[Dimension], [3.0, 4])) == "[3, 4]"
    with pytest.raises(Unfit) as unfit:
        checked(list[Dof], [1, 3, "x"])
    assert [value for value, _ in unfit.value.args] == [1, "x"]
