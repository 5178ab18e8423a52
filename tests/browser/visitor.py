"""One person's browser tab on the console."""

import re

from playwright.sync_api import expect

MOST_TAB_STOPS = 60


class Visitor:
    def __init__(self, page, tenure):
        self.page, self.tenure = page, tenure
        self.main = page.get_by_role("main")
        self.heading = page.get_by_role("heading", level=1)
        self.navigation = page.get_by_role("navigation").get_by_role("link")

    def open(self, path):
        return self.page.goto(self.tenure.url + path)

    def press(self, button):
        with self.page.expect_navigation() as navigation:
            self.page.get_by_role("button", name=button, exact=True).click()
        return navigation.value

    def follow(self, link):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=link, exact=True).first.click()

    def row(self, *words):
        """The rows that have all of these."""
        rows = self.main.locator("tbody").get_by_role("row")
        for word in words:
            rows = rows.filter(has_text=word)
        return rows

    def choose(self, link, *words):
        """Follows a link in the one row that has these words."""
        with self.page.expect_navigation():
            self.row(*words).get_by_role("link", name=link, exact=True).click()

    def fill(self, fields):
        """`fields` maps the start of each label to what is typed or picked there."""
        for label, value in fields.items():
            field = self.main.locator("form").get_by_label(re.compile(f"^{label}"))
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)

    def filter(self, fields):
        self.fill(fields)
        self.press("Filter")

    def ask_to_grant(self, fields):
        self.fill(fields)
        self.press("See what it does")

    def open_person(self, username):
        self.follow("People")
        self.filter({"Name": username})
        self.follow(username)

    def first_column(self):
        return self.row().locator("td:first-child")

    def expect_changes(self, *changes):
        """The preview lists just these, each as who, "gains" or "loses", and what."""
        rows = self.page.get_by_role("table", name="What it will do").locator("tbody tr")
        found = [tuple(row.get_by_role("cell").all_inner_texts()) for row in rows.all()]
        assert sorted(found) == sorted(changes)

    def confirm(self, button, reason=""):
        self.page.get_by_label("Reason, for auditors").fill(reason)
        return self.press(button)

    def unfold(self, summary):
        self.main.get_by_text(summary, exact=True).click()

    def rotate_key(self):
        self.unfold("Rotate the key…")
        return self.press("Rotate it")

    def sign_in(self, username, path="/"):
        self.open(path)
        self.follow("Sign in with your account")
        self.page.locator("#username").fill(username)
        self.page.locator("#password").fill(username)
        self.page.locator("#kc-login").click()
        expect(self.page.get_by_role("banner")).to_contain_text(f"{username} Sign out")
        return self

    def sign_in_as_operator(self, token=None):
        self.open("/")
        self.page.get_by_label("operator token").fill(token or self.tenure.operator_token)
        self.press("Sign in as the operator")
        return self

    def search(self, words):
        self.page.get_by_role("searchbox").fill(words)
        self.press("Search")

    def section(self, heading):
        title = self.page.get_by_role("heading", name=heading, exact=True)
        return self.page.locator("section").filter(has=title)

    def create_account(self, name, scope="project:glacier", description=""):
        self.open("/console/accounts")
        self.page.get_by_label("Project or organization").select_option(scope)
        self.page.get_by_label("Name", exact=True).fill(name)
        self.page.get_by_label("Email").fill("ops@example.org")
        self.page.get_by_label("Description").fill(description)
        self.press("Create, and show its key")

    def register_application(self, name, organization, role):
        """Returns the client id that its page shows."""
        self.open("/console/accounts")
        form = self.section("Register an application")
        form.get_by_label("Belongs to").select_option(organization)
        form.get_by_label("Application").fill(name)
        form.get_by_label("Role").select_option(role)
        self.press("Register")
        return self.main.locator("dt:text-is('Client id') + dd").inner_text()

    def look_up_device(self, code):
        self.open("/console/device")
        self.page.get_by_label("The code").fill(code)
        self.press("See what is asked")

    def tab_to(self, target):
        for _ in range(MOST_TAB_STOPS):
            self.page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        raise AssertionError(f"the Tab key does not reach {target}")

    def enter(self):
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")
