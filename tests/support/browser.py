"""Headless Chromium, as installed: Selenium is given both programs, so it downloads nothing."""

import contextlib
import os

from selenium import webdriver
from selenium.webdriver.common.by import By

from enforcer.addresses import free_port
from loadtest.servers import find_program, wait_for

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
]


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def open(self, url):
        self.driver.get("about:blank")
        self.driver.get(url)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def text(self, selector="main"):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)"
        return "\n".join(self.driver.execute_script(script, selector))

    def wait_for_text(self, text, selector="main"):
        try:
            wait_for(lambda: text in self.text(selector), f"{text!r} in {selector}")
        except TimeoutError as error:
            raise AssertionError(f"{error}; the page has: {self.text('body')}") from None

    def find(self, selector, text):
        """Waits for one that can be used, and whose text begins so. A dialog hides the page."""
        script = """
            const [selector, text] = arguments;
            const root = document.querySelector("dialog[open]") ?? document;
            const all = root.querySelectorAll(selector);
            const usable = [...all].filter(e => e.checkVisibility() && !e.disabled);
            return usable.find(e => e.innerText === text)
                ?? usable.find(e => e.innerText.startsWith(text))
        """
        try:
            return wait_for(lambda: self.driver.execute_script(script, selector, text), text)
        except TimeoutError as error:
            raise AssertionError(f"{error}; the page has: {self.text('body')}") from None

    def button(self, text):
        return self.find("button", text)

    def click(self, element):
        """With a real mouse event, at a fraction of the cost of chromedriver's own."""
        self._click(element, 1)

    def double_click(self, element):
        """Chromedriver's own is two single clicks if they come over half a second apart."""
        self._click(element, 2)

    def _click(self, element, times):
        script = """
            arguments[0].scrollIntoView({block: "center"});
            return arguments[0].getClientRects()[0]
        """
        box = self.driver.execute_script(script, element)
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2, "button": "left"}
        for count in range(1, times + 1):
            for kind in ("mousePressed", "mouseReleased"):
                event = {**at, "type": kind, "clickCount": count}
                self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def type(self, text):
        """As if pasted where the focus is."""
        self.driver.execute_cdp_cmd("Input.insertText", {"text": text})

    def focused(self):
        return self.driver.execute_script("return document.activeElement.innerText")

    def search(self, text):
        self.driver.execute_script("document.getElementById('query').select()")
        self.type(text)
        self.press(webdriver.Keys.ENTER)

    def overflow(self):
        """In pixels, of the page or its dialog, sideways."""
        script = """
            const boxes = [document.documentElement, ...document.querySelectorAll("dialog[open]")];
            return Math.max(...boxes.map(box => box.scrollWidth - box.clientWidth))
        """
        return self.driver.execute_script(script)


@contextlib.contextmanager
def running_browser(profile, kind=Browser):
    options = webdriver.ChromeOptions()
    options.binary_location = find_program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in [*FLAGS, *as_root, f"--user-data-dir={profile}"]:
        options.add_argument(flag)
    service = webdriver.ChromeService(find_program("chromedriver"), port=free_port())
    with webdriver.Chrome(options, service) as driver:
        yield kind(driver)
