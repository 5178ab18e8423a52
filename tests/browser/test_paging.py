import pytest
from playwright.sync_api import expect
from story import CROWD, enrol_a_crowd


@pytest.fixture(scope="module", autouse=True)
def crowd(tenure):
    enrol_a_crowd(tenure)
    tenure.settle()


@pytest.mark.parametrize(
    ("name", "fields"),
    [("People", {"Name": "pupil"}), ("Memberships", {"Resource": "moss", "State": "pending"})],
)
def test_the_pages_of_a_list_keep_its_filter_and_have_each_row_once(operator, name, fields):
    operator.follow(name)
    operator.filter(fields)
    for forth, back in [("Next", "Previous"), ("Last", "First")]:
        assert operator.first_column().all_inner_texts() == CROWD[:100]
        expect(operator.main).to_contain_text("1 to 100 of 105")
        expect(operator.main.get_by_role("link", name=back)).to_have_count(0)
        operator.follow(forth)
        assert operator.first_column().all_inner_texts() == CROWD[100:]
        expect(operator.main).to_contain_text("101 to 105 of 105")
        expect(operator.main.get_by_role("link", name=forth)).to_have_count(0)
        operator.follow(back)
    expect(operator.main).to_contain_text("1 to 100 of 105")


def test_the_pages_of_the_log_leave_out_no_position(operator):
    operator.follow("Log")
    operator.follow("With facts")
    shown = operator.first_column().all_inner_texts()
    operator.follow("Older")
    shown += operator.first_column().all_inner_texts()
    newest = int(shown[0].removeprefix("#"))
    assert shown == [f"#{newest - back}" for back in range(200)]
