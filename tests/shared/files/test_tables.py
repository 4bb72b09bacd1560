import math

from rolandic.files.tables import Table


def test_text_that_looks_like_a_formula_stays_text_and_numbers_stay_numbers(tmp_path):
    table = Table(tmp_path / "t.csv", "abcd")
    table.add(a="=1+1", b=-1.5, c=True, d=math.nan)
    table.close()
    assert (tmp_path / "t.csv").read_text() == "a,b,c,d\n'=1+1,-1.5,1,\n"
