"""What the masters take for granted. Neither solver complains of a name it does not know."""

import clarabel
import highspy

from zipline_ssd.model.solving.masters import clarabel_master, highs_master


def test_highs_accepts_every_option():
    highs = highspy.Highs()
    for name, value in highs_master._OPTIONS.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name


def test_clarabel_prints_its_statuses_as_they_are_named():
    for name in (*clarabel_master._SOLVED, *clarabel_master._INFEASIBLE):
        assert str(getattr(clarabel.SolverStatus, name)) == name
