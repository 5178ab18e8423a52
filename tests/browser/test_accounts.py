from playwright.sync_api import expect


def test_an_account_is_created_rotated_and_closed(staff, tenure):
    staff.create_account("nightly")
    first = staff.page.locator("#key").inner_text()
    staff.follow("Go to the account")
    assert first not in staff.page.content()

    answer = staff.rotate_key()
    second = staff.page.locator("#key").inner_text()
    assert "" != first != second != ""
    assert "no-store" in answer.headers["cache-control"]
    staff.follow("Go to the account")
    for text in [staff.page.content(), tenure.cli("export"), tenure.server.log.read_text()]:
        assert first not in text and second not in text

    staff.page.get_by_text("Close the account").click()
    staff.press("Close it for good")
    expect(staff.page.get_by_role("heading", level=1)).to_contain_text("closed")
    expect(staff.main.get_by_text("Rotate the key")).to_have_count(0)
    staff.follow("Accounts")
    expect(staff.main).not_to_contain_text("nightly")


def test_reloading_a_new_key_neither_shows_it_nor_rotates_again(operator, tenure):
    operator.create_account("weekly")
    operator.follow("Go to the account")
    operator.rotate_key()
    key = operator.page.locator("#key").inner_text()
    head = tenure.status()["head"]

    assert operator.page.reload().status == 403
    expect(operator.main).to_contain_text("sent already")
    assert key not in operator.page.content()
    assert tenure.status()["head"] == head

    operator.open("/console/accounts")
    operator.follow("weekly")
    operator.rotate_key()
    assert operator.page.locator("#key").inner_text() != key
    assert tenure.status()["head"] != head
