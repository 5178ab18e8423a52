from playwright.sync_api import expect
from story import day, register_device


def activate(visitor, role, name):
    visitor.tab_to(visitor.page.get_by_role(role, name=name, exact=True).first)
    visitor.enter()


def fill(visitor, label, text):
    visitor.tab_to(visitor.page.get_by_label(label))
    visitor.page.keyboard.type(text)


def test_the_main_flow_needs_no_mouse(visitor, tenure):
    page = visitor.page
    visitor.open("/")
    activate(visitor, "link", "Sign in with your account")
    expect(page.locator("#username")).to_be_focused()
    page.keyboard.type("sam")
    visitor.tab_to(page.locator("#password"))
    page.keyboard.type("sam")
    visitor.enter()

    fill(visitor, "Search people", "mira")
    visitor.enter()
    activate(visitor, "link", "mira")
    year, month, date = day(20).split("-")
    fill(visitor, "As of", month + date + year)
    activate(visitor, "button", "Show")
    expect(visitor.section("Memberships")).to_contain_text("Ice cluster")

    activate(visitor, "link", "Accounts")
    activate(visitor, "link", "glacier-ci")
    visitor.tab_to(page.get_by_text("Rotate the key…"))
    page.keyboard.press("Enter")
    activate(visitor, "button", "Rotate it")
    expect(page.locator("#key")).to_be_visible()
    activate(visitor, "link", "Go to the account")
    visitor.tab_to(page.get_by_text("Close the account"))
    page.keyboard.press("Enter")
    activate(visitor, "button", "Close it for good")
    expect(page.get_by_role("heading", level=1)).to_contain_text("closed")

    activate(visitor, "link", "Devices")
    fill(visitor, "The code", register_device(tenure, "agent")["user_code"])
    visitor.enter()
    activate(visitor, "button", "Grant")
    expect(page.get_by_role("status")).to_contain_text("Granted")
    activate(visitor, "button", "Sign out")
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_the_first_tab_stop_skips_the_header(operator):
    operator.open("/console/people/u-mira")
    operator.page.keyboard.press("Tab")
    expect(operator.page.get_by_role("link", name="Skip to the content")).to_be_in_viewport()
    operator.page.keyboard.press("Enter")
    operator.page.keyboard.press("Tab")
    expect(operator.main.get_by_role("link", name="Grant…")).to_be_focused()
