"""One person's browser tab on the console."""

from playwright.sync_api import expect

MOST_TAB_STOPS = 60


class Visitor:
    def __init__(self, page, tenure):
        self.page, self.tenure = page, tenure
        self.main = page.get_by_role("main")

    def open(self, path):
        return self.page.goto(self.tenure.url + path)

    def press(self, button):
        with self.page.expect_navigation() as navigation:
            self.page.get_by_role("button", name=button, exact=True).click()
        return navigation.value

    def follow(self, link):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=link, exact=True).first.click()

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
