from playwright.sync_api import expect
from story import STUDENTS, cause_a_hold, listed, nothing_logged


def holders(groups_of, group):
    return [student for student in STUDENTS if group in groups_of(student)]


def test_approving_a_hold_removes_those_whom_it_lists(staff, tenure, groups_of):
    cause_a_hold(tenure, "registry", "Guest")
    with nothing_logged(tenure):
        staff.follow("Holds")
        expect(staff.first_column()).to_have_text(STUDENTS[:-1])
        expect(staff.row("Guest on Ice cluster")).to_have_count(11)
        assert holders(groups_of, "hpc_ice_Guest") == STUDENTS

    staff.press("Approve")
    expect(staff.main).to_contain_text("Nothing is held")
    assert holders(groups_of, "hpc_ice_Guest") == STUDENTS[-1:]
    assert "hpc_moss_Member" in groups_of("student10")
    assert listed(tenure, "holds") == []


def test_dismissing_a_hold_removes_nobody(operator, tenure, groups_of):
    cause_a_hold(tenure, "library", "Reader")
    operator.follow("Holds")
    expect(operator.row("Reader on Ice cluster")).to_have_count(11)
    operator.press("Dismiss")
    expect(operator.main).to_contain_text("Nothing is held")
    assert holders(groups_of, "hpc_ice_Reader") == STUDENTS
    assert listed(tenure, "holds") == []
