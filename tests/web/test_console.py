"""The console in headless Chromium, against a service that wants a token."""

import itertools
import shutil
import time

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from support.browser import running_browser
from support.examples import EXAMPLES, example_opening, offset_to, purchase
from support.operating import CatalogCopy
from support.stack import GB, MB, Gateway, opening, report, run_enforcer
from support.tool_runner import running_service

from loadtest.servers import wait_for

TOKEN = "a-token-for-the-console-tests"
NUMBERS = map(str, itertools.count(48100000001))

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """With the shipped offers and the examples, at noon on Tuesday, 10 June 2025."""
    folder = tmp_path_factory.mktemp("console")
    catalog = CatalogCopy(folder / "catalog")
    shutil.copytree(EXAMPLES / "offers", catalog.folder / "offers", dirs_exist_ok=True)
    offset = offset_to()
    with running_service(folder, catalog.flags, TOKEN, offset) as running:
        running.now = lambda: time.time() + offset
        yield running


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with running_browser(tmp_path_factory.mktemp("profile")) as running:
        yield running


def sign_in(browser, token):
    browser.wait_for_text("API token")
    browser.press(token, Keys.ENTER)


@pytest.fixture
def browser(chromium, service):
    chromium.resize(1200, 800)
    chromium.open(service.url)
    wait_for(lambda: chromium.text("h1"), "a page")
    if chromium.all("#token"):
        sign_in(chromium, TOKEN)
    chromium.wait_for_text("Overview")
    yield chromium
    # A refused request is logged too. A script's error or a breach of the policy is a fault.
    log = chromium.driver.get_log("browser")
    assert [each for each in log if each["level"] == "SEVERE" and each["source"] != "network"] == []


def slowed(service, account, plan="ja-50", sims=1, **fields):
    numbers = [next(NUMBERS) for _ in range(sims)]
    service.command(opening(account, plan, numbers, cycle_day=1))
    with Gateway(service.broker.port) as gateway:
        gateway.send(report(200 * GB, numbers[0], time=service.now(), **fields))
    wait_for(lambda: service.status(numbers[0])["bps"], "a limit")
    return numbers


def packs(service, number):
    buckets = service.status(number)["period"]["buckets"]
    return {each["name"]: each["size"] for each in buckets if each["name"].startswith("extra")}


def test_nothing_is_shown_without_the_token(browser):
    browser.button("Sign out").click()
    sign_in(browser, "wrong")
    browser.wait_for_text("refused that token")
    assert "SIMs" not in browser.text()
    sign_in(browser, TOKEN)
    browser.wait_for_text("Health: ready")


def test_the_overview_updates_by_itself(browser, service):
    assert "32 kb/s" not in browser.text("#tiers")
    [number] = slowed(service, "crawling", rat="3g")
    browser.wait_for_text("32 kb/s\n1 (", "#tiers")
    with Gateway(service.broker.port) as gateway:

        def shows_a_rate():
            # One report shows for one refresh.
            gateway.send(report(200 * GB, number, rat="3g", time=service.now()))
            return browser.text("#rate") not in ("…", "0")

        wait_for(shows_a_rate, "a rate")


def test_a_sim_is_found_and_explained(browser, service):
    main, other = slowed(service, "pool", "family-example", 2, session="gw-7f3a")
    spaced = f"+48 {main[2:5]} {main[5:8]}-{main[8:]}"
    for text, number in ((spaced, main), (other[2:], other), (" pool ", main)):
        browser.search(text)
        browser.wait_for_text(number, "h1")
    assert browser.text("#explanation") == service.status(main)["explanation"]
    [meter] = browser.all("[role=meter]")
    assert meter.get_attribute("aria-valuetext") == "60 GB of 60 GB"
    for text in (other, "gw-7f3a"):
        assert text in browser.text("table")
    for text in ("Limited to 1 Mb/s", "Account opened"):
        assert text in browser.text(".timeline")
    browser.search("nobody")
    browser.wait_for_text("Not found")


def test_a_double_click_buys_once(browser, service):
    [number] = slowed(service, "buyer")
    browser.search(number)
    browser.button("Buy a pack").click()
    browser.button("Cancel").click()
    browser.double_click(browser.button("Buy a pack"))
    assert packs(service, number) == {}
    browser.double_click(browser.button("Buy"))
    browser.wait_for_text("Bought extra-25gb", "#news")  # the dialog has closed
    browser.wait_for_text("Full speed", "#explanation")
    browser.wait_for_text("Bought extra-25gb", ".timeline")
    assert packs(service, number) == {"extra-25gb": 25 * GB}

    # Even if the same confirmation reaches the service twice.
    browser.button("Buy a pack").click()
    before = service.metric("enforcer_commands_total", type="buy_pack")
    twice = "const form = document.querySelector('dialog form'); form.requestSubmit(); "
    browser.driver.execute_script(twice + "form.requestSubmit()")
    wait_for(lambda: service.metric("enforcer_commands_total", type="buy_pack") == before + 2, "2")
    assert packs(service, number) == {"extra-25gb": 50 * GB}


def test_a_plan_and_an_option_change_by_keyboard(browser, service):
    [number] = slowed(service, "typist")

    def tab_to(text):
        for _ in range(12):
            if browser.driver.switch_to.active_element.text == text:
                return
            browser.press(Keys.TAB)
        raise AssertionError(f"Tab never reaches {text}")

    browser.press(Keys.TAB, "/", number, Keys.ENTER)
    browser.wait_for_text(number, "h1")
    tab_to("Change plan")
    browser.press(Keys.ENTER, Keys.ARROW_DOWN, Keys.ENTER)
    browser.wait_for_text("The plan is now ja-80", "#news")  # the dialog has closed
    browser.wait_for_text("Plan changed to ja-80", ".timeline")
    assert browser.driver.switch_to.active_element.text == "Change plan"
    tab_to("Change option")
    browser.press(Keys.ENTER, Keys.ENTER)
    browser.wait_for_text("Ordered lte-unlimited off", ".timeline")
    account = service.account("typist")
    assert (account["plan"], account["options"]["lte-unlimited"]) == ("ja-80", False)


def test_users_text_stays_text_and_fits_a_phone(browser, service):
    markup = "<img src=x onerror=alert(1)>/?#%" + "w" * 90
    slowed(service, markup, session=markup, apn=markup)
    browser.resize(340, 700)
    overflow = "const page = document.documentElement; return page.scrollWidth - page.clientWidth"
    assert browser.driver.execute_script(overflow) == 0
    browser.search(markup)
    browser.wait_for_text(markup, ".headline")
    assert markup in browser.text("table")
    assert browser.all("main img") == []
    assert browser.driver.execute_script(overflow) == 0

    browser.all("nav a")[1].click()
    browser.wait_for_text("Catalogue", "h1")
    for plan in service.http.get("/v1/plans").json():
        assert plan["name"] in browser.text("table")
    assert browser.driver.execute_script(overflow) == 0
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource')")
    assert {each["name"].startswith(service.url) for each in loaded} == {True}


def example(service, plan, *packs, used=0, sims=1, **fields):
    """Opens an account named after its last SIM, which then uses so much."""
    *others, number = [next(NUMBERS) for _ in range(sims)]
    purchases = [purchase(number, pack, str(id)) for id, pack in enumerate(packs)]
    service.command([example_opening(number, plan, *others, number), *purchases])
    if packs and used:  # bytes are dated a second before their report
        bought = service.now()
        wait_for(lambda: service.now() > bought + 1, "the lots to be a second old")
    count = service.metric("enforcer_reports_total")
    with Gateway(service.broker.port) as gateway:
        gateway.send(report(used, number, time=service.now(), **fields))
    service.wait_for_reports(count + 1)
    return number


def shown(browser, number):
    browser.search(number)
    browser.wait_for_text(number, "h1")
    return browser.text()


def choices(browser, action):
    browser.button(action).click()
    labels = browser.text("dialog fieldset label").splitlines()
    browser.button("Cancel").click()
    return labels


@pytest.mark.parametrize(
    ("plan", "packs", "traffic", "texts"),
    [
        (
            "two-way",
            [],
            {"used": 12 * GB},
            ["Blocked\n", "Notice: blocked", "Upload limited to 10 Mb/s"],
        ),
        (
            "daily-s",
            [],
            {"used": 2 * GB},
            ["Starts afresh at 2025-06-11 00:00:00 · 1 GB drawn", "at 2025-06-16 00:00:00"],
        ),
        (
            "prepaid-passes",
            ["week-pass", "keeper"],
            {"used": GB},
            [
                "None running",
                "4 GB left of 5 GB until 2025-06-17 00:00:00",
                "1 GB left of 1 GB with no end",
                "Period\n30 days",
            ],
        ),
        (
            "monthly-recharge",
            ["recharge", "recharge"],
            {},
            ["Queued from 2025-07-10 00:00:00 until 2025-08-10 00:00:00", "While recharge runs"],
        ),
        (
            "auto-refill",
            [],
            {"used": 11 * GB + 1, "sims": 2},
            ["Automatic purchases: 2", "2 × refill bought automatically", "at the mark 100%"],
        ),
        (
            "spending-cap",
            [],
            {"used": GB, "plmn": "310260"},
            ["400.00 zł of 250.00 zł", "Held by the limit: cut-off", "Until 2025-07-01 00:00:00"],
        ),
    ],
)
def test_a_sims_page_shows_each_kind_of_rule(browser, service, plan, packs, traffic, texts):
    page = shown(browser, example(service, plan, *packs, **traffic))
    assert [text for text in texts if text not in page] == []
    assert [text for text in ("undefined", "NaN", "null", "1 b/s") if text in page] == []


def test_only_packs_that_a_command_can_buy_are_offered(browser, service):
    shown(browser, example(service, "auto-refill"))
    assert browser.text("main button") == "Change option"
    shown(browser, example(service, "prepaid-passes"))
    assert choices(browser, "Buy a pack") == [
        "day-pass: 2 GB for 24 hours",
        "week-pass: 5 GB for 7 days",
        "keeper: 1 GB with no end",
    ]
    browser.button("Buy a pack").click()
    browser.button("Buy").click()
    browser.wait_for_text("2 GB left of 2 GB until 2025-06-11 12:")
    assert "Full speed" in browser.text(".headline")


def test_a_limit_is_set_in_bytes_or_money_and_lifted(browser, service):
    def set_limit(number, unit, this_period=False):
        browser.button("Set a limit").click()
        browser.all("[name=number]")[0].send_keys(number)
        Select(browser.all("select")[0]).select_by_visible_text(unit)
        if this_period:
            browser.all("[name=thisPeriod]")[0].click()
        browser.button("Set").click()

    child = example(service, "family-s", used=2 * GB, sims=2)
    shown(browser, child)
    assert choices(browser, "Set a limit") == ["personal"]  # the other is the pool's
    set_limit("1.500", "GB")  # it may mean 1500
    assert len(browser.all("dialog[open] input:invalid")) == 1
    browser.button("Cancel").click()
    set_limit("1,5", "GB")
    browser.wait_for_text("The limit personal is set to 1.5 GB.", "#news")
    browser.wait_for_text("Blocked", ".headline")
    assert service.status(child)["period"]["caps"][0]["size"] == 1536 * MB
    set_limit("", "No limit", this_period=True)
    browser.wait_for_text("Limit personal turned off for this period", ".timeline")
    browser.wait_for_text("Full speed", ".headline")

    traveller = example(service, "spending-cap")
    shown(browser, traveller)
    set_limit("500.10", "zł")
    browser.wait_for_text("0.00 zł of 500.10 zł")
    assert service.status(traveller)["period"]["caps"][1]["size"] == 50_010


def test_the_overview_and_the_catalogue_have_blocks_and_the_new_rules(browser, service):
    example(service, "iot-pool", used=GB)
    browser.wait_for_text("Blocked", "#tiers")
    assert browser.text("#tiers strong").splitlines()[-1] == "Blocked"
    browser.all("nav a")[1].click()
    browser.wait_for_text("Catalogue", "h1")
    page = browser.text()
    texts = [
        "daily 1 GB a day",
        "bank (left of base and add-on, with no end, up to 25 GB)",
        "then it slows to 10 Mb/s. On family-l.",
        "pool 100 MB for each SIM",
        "slow 2 GB at 1 Mb/s down, 256 kb/s up",
        "2 Mb/s 23:00-07:00 on Fri, Sat",
        "cut-off: 250.00 zł per period for each SIM, in eu, world; then it blocks",
        "pass: 2 GB for 24 hours in eu, world, bought automatically",
    ]
    assert [text for text in texts if text not in page] == []
    assert [text for text in ("undefined", "NaN", "null", "false") if text in page] == []


def test_the_command_line_tells_the_same(service):
    number = example(service, "spending-cap", used=GB, plmn="310260")
    token = {"ENFORCER_API_TOKEN": TOKEN}
    told = run_enforcer("status", number, "--url", service.url, environment=token).stdout
    assert "400.00 zł of 250.00 zł" in told


def test_it_says_when_redis_is_away_and_recovers(browser, service):
    service.redis.stop()
    try:
        browser.wait_for_text("Redis\nDown", "#health")
        browser.wait_for_text("Redis", "#trouble")
    finally:
        service.redis.start()
    browser.wait_for_text("Health: ready")
    wait_for(lambda: browser.text("#trouble") == "", "the banner to go")
