import pytest
from playwright.sync_api import expect


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("people/nemo", 404),
        ("log/999999", 404),
        ("nowhere", 404),
        ("people?page=last", 400),
        ("revoke?person=sam", 404),
    ],
)
def test_an_error_page_keeps_the_navigation(operator, path, status):
    links = operator.navigation.all_inner_texts()
    assert operator.open(f"/console/{path}").status == status
    expect(operator.page.get_by_role("alert")).not_to_be_empty()
    expect(operator.navigation).to_have_text(links)
    operator.follow("People")
    expect(operator.heading).to_have_text("People")


def test_a_refusal_keeps_only_the_visitors_own_navigation(visitor):
    ann = visitor.sign_in("ann")
    assert ann.open("/console/log").status == 403
    expect(ann.page.get_by_role("alert")).to_contain_text("for staff")
    expect(ann.navigation).to_have_text(
        ["Overview", "Projects", "Groups", "Memberships", "Accounts"]
    )
