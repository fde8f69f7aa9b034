"""The console as its user handles it."""

from selenium.webdriver import Keys

from loadtest.servers import wait_for
from support.browser import Browser


class Console(Browser):
    def sign_in(self, token):
        if self.all("#user button"):
            self.push("Sign out")
        self.wait_for_text("Sign in", "h1")
        self.type(token)
        self.press(Keys.ENTER)

    def show(self, text, heading=None):
        self.search(text)
        self.wait_for_text(heading or text, "main:not(.stale) h1")
        return self.text()

    def follow(self, link, heading):
        self.click(self.find("a", link))
        self.wait_for_text(heading, "main:not(.stale) h1")

    def push(self, button):
        self.click(self.button(button))

    def actions(self):
        return self.text("main button").splitlines()

    def fill(self, *steps):
        """Each step is a label to click, or a label and what to type there."""
        for step in steps:
            label, text = (step, None) if isinstance(step, str) else step
            self.click(self.find("label", label))
            if text:
                self.type(text)

    def outcome(self):
        wait_for(lambda: self.text("#outcome li, #outcome .refusal"), "what will happen")
        return self.text("#outcome")

    def ask(self, action, *steps):
        """Gives what the dialog then says will happen."""
        self.push(action)
        assert self.all("dialog :checked") == []
        self.fill(*steps)
        return self.outcome()

    def confirm(self, news):
        [button] = self.all("dialog .primary:enabled")
        self.click(button)
        self.wait_for_text(news, "#news")
