"""What the masters take for granted. Neither solver complains of a name it does not know."""

import clarabel
import highspy

from zipline_ssd.model.solving import masters


def test_highs_accepts_every_option():
    highs = highspy.Highs()
    for name, value in masters._HIGHS_OPTIONS.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name


def test_clarabel_prints_its_statuses_as_they_are_named():
    for name in (*masters._SOLVED, *masters._INFEASIBLE):
        assert str(getattr(clarabel.SolverStatus, name)) == name
