"""The console in headless Chromium, against a service with a token of each role."""

import itertools
import shutil
import time
from urllib.parse import quote

import pytest
from selenium.webdriver import Keys
from support.browser import running_browser
from support.console import Console
from support.desk import TOKENS, running_desk
from support.examples import EXAMPLES, example_opening, offset_to, purchase
from support.module_service import running_service
from support.operating import CatalogCopy
from support.stack import GB, MB, Gateway, opening, report, run_enforcer

from loadtest.servers import wait_for

NUMBERS = map(str, itertools.count(48100000001))
DAY = 86_400
GERMANY = "26201"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """With the shipped offers and the examples, at noon on Tuesday, 10 June 2025."""
    folder = tmp_path_factory.mktemp("console")
    catalog = CatalogCopy(folder / "catalog")
    shutil.copytree(EXAMPLES / "offers", catalog.folder / "offers", dirs_exist_ok=True)
    offset = offset_to()
    with running_desk(folder, catalog.flags, offset) as running:
        running.now = lambda: time.time() + offset
        with Gateway(running.broker.port) as running.network:
            yield running


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with running_browser(tmp_path_factory.mktemp("profile"), Console) as running:
        # The operator's time zone must win over the browser's.
        running.driver.execute_cdp_cmd(
            "Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"}
        )
        yield running


@pytest.fixture
def browser(chromium, service):
    chromium.resize(1200, 800)
    chromium.driver.get(f"{service.url}/#/")
    wait_for(lambda: chromium.text("main:not(.stale) h1") in ("Overview", "Sign in"), "a page")
    if "admin" not in chromium.text("#user"):
        chromium.sign_in(TOKENS["admin"])
    chromium.wait_for_text("Health")
    yield chromium
    # A refused request is logged too. A script's error or a breach of the policy is a fault.
    log = chromium.driver.get_log("browser")
    assert [each for each in log if each["level"] == "SEVERE" and each["source"] != "network"] == []


def lacking(page, *texts):
    return [text for text in texts if text not in page]


def use(service, number, used, ago=0, **fields):
    count = service.metric("enforcer_reports_total")
    service.network.send(report(used, number, time=service.now() - ago, **fields))
    service.wait_for_reports(count + 1)


def opened(service, account, plan="ja-50", sims=1):
    numbers = [next(NUMBERS) for _ in range(sims)]
    service.command(opening(account, plan, numbers, cycle_day=1))
    return numbers


def slowed(service, account, plan="ja-50", sims=1, **fields):
    numbers = opened(service, account, plan, sims)
    use(service, numbers[0], 200 * GB, **fields)
    return numbers


def example(service, plan, *packs, used=0, sims=1, **fields):
    """Opens an account named after its last SIM, which then uses so much."""
    *others, number = [next(NUMBERS) for _ in range(sims)]
    purchases = [purchase(number, pack, str(id)) for id, pack in enumerate(packs)]
    service.command([example_opening(number, plan, *others, number), *purchases])
    if packs and used:  # bytes are dated a second before their report
        bought = service.now()
        wait_for(lambda: service.now() > bought + 1, "the lots to be a second old")
    use(service, number, used, **fields)
    return number


def packs(service, number):
    buckets = service.status(number)["period"]["buckets"]
    return {each["name"]: each["size"] for each in buckets if each["name"].startswith("extra")}


def test_each_token_sees_only_its_own_actions(browser, service):
    [number] = slowed(service, "roles")
    browser.show(number)
    assert lacking(browser.actions(), "Exempt or block", "Correct usage", "Close account") == []
    browser.push("Sign out")
    browser.wait_for_text("needs a token")
    assert number not in browser.text("body")
    browser.sign_in("wrong")
    browser.wait_for_text("That token is wrong")

    browser.sign_in(TOKENS["read"])
    browser.wait_for_text(number, "h1")
    assert "read-desk (read only)" in browser.text("#user")
    assert browser.actions() == []
    browser.show("48999000111", "Not found")
    assert browser.actions() == []

    browser.sign_in(TOKENS["care"])
    browser.wait_for_text("care-desk (care)", "#user")
    browser.show(number)
    assert browser.actions() == ["Give goodwill data", "Buy a pack", "Change plan", "Change option"]
    said = browser.ask("Give goodwill data", ("Amount", "1,5"), "GB", ("Note", "<b>Outage</b> 7"))
    assert lacking(said, "from 512 kb/s to full speed", "goodwill: none → 1.5 GB") == []
    browser.confirm("Gave 1.5 GB of goodwill")
    browser.wait_for_text("Goodwill: 1.5 GB left of 1.5 GB", ".headline")
    assert lacking(browser.text(".timeline"), "By care-desk", "<b>Outage</b> 7", "By api") == []
    browser.driver.execute_script("sessionStorage.setItem('enforcer-token', 'withdrawn')")
    browser.wait_for_text("no longer valid")
    assert browser.text("#news") == ""


def test_a_preview_changes_nothing_and_keeps_to_the_role(service):
    [number] = slowed(service, "foreseen")

    def preview(role, command):
        headers = {"Authorization": f"Bearer {TOKENS[role]}".encode()}
        return service.http.post("/v1/preview", json=command, headers=headers)

    before, pack = service.account("foreseen"), purchase("foreseen", "extra-25gb")
    foreseen = preview("care", pack).json()
    assert foreseen["before"]["account"] == before == service.account("foreseen")
    service.command(pack)
    assert foreseen["after"]["account"] == service.account("foreseen") != before
    for role, command, status in [
        ("read", pack, 403),
        ("care", {"type": "close_account", "account": "foreseen"}, 403),
        (
            "care",
            {"type": "change_plan", "account": "foreseen", "plan": "ja-80", "force": True},
            403,
        ),
        ("care", [pack], 400),
        ("admin", opening("new"), 400),
        ("admin", purchase("nobody", "extra-25gb"), 404),
        ("admin", {"type": "add_subscriber", "account": "foreseen", "subscriber": number}, 409),
        ("admin", {"type": "erase_subscriber", "subscriber": number}, 409),
    ]:
        assert preview(role, command).status_code == status, command


def test_the_overview_updates_by_itself_and_leads_to_lists(browser, service):
    assert "32 kb/s" not in browser.text("#tiers")
    numbers = [next(NUMBERS) for _ in range(52)]
    service.command([opening(f"crawling-{each}", "ja-50", [each], cycle_day=1) for each in numbers])
    reports = [report(200 * GB, each, rat="3g", time=service.now()) for each in numbers]
    service.network.send(reports)
    browser.wait_for_text("32 kb/s\n52 (", "#tiers")

    def shows_a_rate():
        service.network.send(reports[0])  # one report shows for one refresh
        return browser.text("#rate") not in ("…", "0")

    wait_for(shows_a_rate, "a rate")
    browser.follow("32 kb/s", "SIMs: 32 kb/s")
    first = browser.text("td .number").split()
    browser.click(browser.find("a", "Next page"))
    browser.wait_for_text("First page")
    assert len(first) == 50
    assert sorted(first + browser.text("td .number").split()) == [f"+{each}" for each in numbers]
    browser.follow("Limited (", "Limited SIMs")
    browser.follow("Overview", "Overview")
    browser.follow("ja-50", "SIMs on ja-50")
    assert browser.text("td:nth-child(3)").split() == ["ja-50"] * 50
    browser.show("CRAWLING-", "Matches for")
    assert "There are more" in browser.text()


def test_a_sim_is_found_and_explained(browser, service):
    main, other = opened(service, "Household", "family-example", 2)
    names = {"imsi": "260010000000077", "user_name": "Tablet@home"}
    service.command({"type": "add_alias", "subscriber": other, **names})
    use(service, main, 10 * GB, ago=3 * DAY, session="old", final=True)
    use(service, other, 20 * GB)
    use(service, main, 50 * GB, session="gw-7f3a")
    spaced = f"+48 {main[2:5]} {main[5:8]}-{main[8:]}"
    for text, number in [
        (other[2:], other),
        (spaced, main),
        (names["imsi"], other),
        (" house ", main),
        ("tablet@home", other),
        (main, main),
    ]:
        browser.show(text, number)
    assert browser.text("#explanation") == service.status(main)["explanation"]
    meters = [each.get_attribute("aria-valuetext") for each in browser.all("[role=meter]")]
    assert meters == ["60 GB of 60 GB", "60 GB (75%)", "20 GB (25%)"]
    assert lacking(browser.text("table"), other, "gw-7f3a") == []
    assert lacking(browser.text(".timeline"), "Limited to 1 Mb/s", "Account opened") == []

    [chart] = browser.all("svg[role=img]")
    assert "60 GB on 2 days. The most was 50 GB, on 2025-06-10" in chart.accessible_name
    earlier, today = (each.rect for each in browser.all("svg rect"))
    assert today["height"] == pytest.approx(5 * earlier["height"], abs=3)
    assert today["x"] - earlier["x"] == pytest.approx(3 * chart.rect["width"] / 35, abs=1)
    browser.click(browser.find("summary", "Each day"))
    use(service, main, 51 * GB, session="gw-7f3a")
    browser.wait_for_text("2025-06-10\n51 GB\n2025-06-07\n10 GB")  # a refresh leaves it open


def test_a_purchase_holds_once_however_it_is_confirmed(browser, service):
    [number] = slowed(service, "buyer")
    browser.show(number)
    browser.double_click(browser.button("Buy a pack"))
    assert browser.all("dialog :checked, dialog .primary:enabled") == []
    browser.fill("extra-25gb")
    browser.double_click(browser.button("Buy the pack"))
    browser.wait_for_text("Bought extra-25gb", "#news")  # the dialog has closed
    browser.wait_for_text("Full speed", "#explanation")
    assert packs(service, number) == {"extra-25gb": 25 * GB}

    browser.ask("Buy a pack", "extra-25gb")
    browser.driver.execute_script("""
        const real = fetch;
        window.fetch = async (path, options) => {
            const answer = await real(path, options);
            if (path !== "v1/commands") return answer;
            window.fetch = real;
            throw new Error("the answer is lost");
        }""")
    browser.push("Buy the pack")
    browser.wait_for_text("It may have gone through", "dialog")
    assert browser.all("dialog input:enabled") == []
    browser.push("Buy the pack")
    browser.wait_for_text("of 50 GB\nlte")
    wait_for(lambda: not browser.all("dialog[open]"), "the dialog to close")
    assert packs(service, number) == {"extra-25gb": 50 * GB}

    assert "extra-25gb: 50 GB → 25 GB" in browser.ask("Cancel a pack", "extra-25gb")
    browser.confirm("Took back extra-25gb")
    assert packs(service, number) == {"extra-25gb": 25 * GB}


def test_a_change_of_plan_names_who_would_stop_sharing_and_no_stray_enter_makes_it(
    browser, service
):
    *_, third = opened(service, "typist", "trzysim-70", 3)

    def tab_to(text):
        for _ in range(30):
            if browser.focused() == text:
                return
            browser.press(Keys.TAB)
        raise AssertionError(f"Tab never reaches {text}")

    browser.press(Keys.TAB, "/", third, Keys.ENTER)
    browser.wait_for_text(third, "h1")
    tab_to("Change plan")
    browser.press(Keys.ENTER, Keys.ENTER, Keys.TAB, Keys.ENTER)
    assert browser.all("dialog[open] :checked, dialog .primary:enabled") == []
    browser.press(Keys.SPACE)
    said = browser.outcome()
    assert (
        lacking(said, f"+{third} will stop sharing", "trzysim-70 → dwusim-55", "base: 21 GB →")
        == []
    )
    browser.press(Keys.ENTER, Keys.ARROW_DOWN * 3)
    browser.wait_for_text("→ trzysim-90", "#outcome")
    assert "stop sharing" not in browser.outcome()
    browser.press(Keys.TAB, "a/b", Keys.ENTER)
    assert service.account("typist")["plan"] == "trzysim-70"
    tab_to("Change the plan")
    browser.press(Keys.ENTER)
    browser.wait_for_text("Plan changed to trzysim-90", ".timeline")
    assert browser.focused() == "Change plan"
    assert browser.text(".remark") == "a/b"

    said = browser.ask("Move to any plan", "Ja + Internet", "ja-80")
    assert lacking(said, f"+{third} will stop sharing", "→ 84.87 zł") == []
    browser.confirm("Plan changed to ja-80, by force")
    browser.wait_for_text("e-invoice")
    assert "Ordered: e-invoice on from 2025-07-01" in browser.ask("Change option", "Turn e-invoice")
    browser.confirm("Ordered e-invoice on")
    assert "0.00 zł → 10.50 zł" in browser.ask("Set discount", ("Discount", "10.5"))
    browser.confirm("Discount set to 10.50 zł")
    said = browser.ask("Correct contract", ("Cycle day", "5"))
    assert "2025-06-01 to 2025-06-30 → 2025-06-05 to 2025-07-04" in said
    browser.confirm("Contract corrected: cycle day 5")


def test_a_sim_is_exempted_suspended_renamed_and_removed(browser, service):
    main, other = slowed(service, "exempt", "dwusim-55", 2)
    browser.show(other)
    said = browser.ask("Exempt or block", "Full speed", "To the end of this period")
    assert f"+{other} will go from 32 kb/s to full speed" in said
    assert main not in said
    browser.confirm("Override: full speed until 2025-07-01 00:00:00")
    assert service.status(other)["override"] == {"speed": "full", "until": "2025-06-30T22:00:00Z"}
    browser.wait_for_text("By override", ".pool")
    browser.ask("Exempt or block", "A fixed", ("Speed", "2.5"), "Mb/s", "Until someone")
    browser.confirm("until it is ended")
    assert service.status(other)["bps"] == 2_500_000
    assert "from 2.5 Mb/s to 32 kb/s" in browser.ask("End override")
    browser.confirm("Override ended")

    assert "will stop sharing" in browser.ask("Suspend")
    browser.confirm("Suspended")
    assert f"+{other} does not share" in browser.ask("Give goodwill data", ("Amount", "1"), "GB")
    browser.push("Cancel")
    assert "will share the pool" in browser.ask("Resume")
    browser.confirm("Resumed")
    browser.ask("Add IMSI", "An IMSI", ("IMSI", "260010000000088"))
    browser.confirm("Added IMSI 260010000000088")
    assert "no longer be known" in browser.ask("Remove IMSI", "IMSI 260010000000088")
    browser.confirm("Removed IMSI")

    assert "is already in an account" in browser.ask("Change number", ("New number", main))
    assert browser.all("dialog .primary:enabled") == []
    browser.push("Cancel")
    new = next(NUMBERS)
    assert f"+{new} will replace +{other}" in browser.ask("Change number", ("New number", new[2:]))
    browser.confirm("Number changed")
    browser.wait_for_text(new, "h1")
    assert f"+{other} will not share" in browser.ask("Add a SIM", ("Number", other))
    browser.confirm(f"Added +{other}")
    assert lacking(browser.ask("Remove SIM"), f"+{new} will leave", f"+{other} will share") == []
    browser.confirm(f"Removed +{new}")
    browser.wait_for_text("exempt", "h1")
    assert f"Removed +{new}" in browser.text(".timeline")
    service.command({"type": "erase_subscriber", "subscriber": new})
    browser.wait_for_text("Erased a number", ".timeline")
    assert new not in browser.text()


def test_a_surcharge_is_corrected_and_owed_at_closing_and_the_number_is_erased(browser, service):
    [number] = opened(service, "traveller")
    use(service, number, 6 * GB, plmn=GERMANY)
    due = service.status(number)["period"]["surcharge_due"]
    assert f"Surcharge so far this period: {due / 100:.2f} zł" in browser.show(number)
    said = browser.ask("Correct usage", "Surcharged", "Take some", ("Amount", "100"), "MB")
    owed = f"{due / 100 - 4:.2f} zł"
    assert f"Surcharge due: {due / 100:.2f} zł → {owed}" in said
    browser.confirm("Took 100 MB off")

    assert f"Surcharge due for 2025-06-01 to 2025-06-30: {owed}" in browser.ask("Close account")
    assert browser.all("dialog .primary:enabled") == []
    browser.fill("I know")
    use(service, number, 6 * GB + 100 * MB, plmn=GERMANY)  # behind the dialog
    browser.push("Close the account")
    browser.wait_for_text("has changed meanwhile, so nothing was sent", "dialog")
    owed = f"{due / 100:.2f} zł"
    assert owed in browser.outcome()
    browser.confirm("Account closed")
    browser.wait_for_text("Closed", ".headline")
    assert owed in browser.text(".headline")
    assert service.usage()["traveller"]["surcharge_due"] == due
    assert browser.actions() == ["Erase this number"]

    browser.show(number[2:], "Not found")
    assert f"about +{number}" in browser.ask("Erase this number", "I know")
    browser.confirm(f"Erased +{number}")
    assert number not in str(service.usage())


def test_refused_reports_are_listed_and_rated_again(browser, service):
    number = next(NUMBERS)
    service.network.send(b"<img src=x>")
    service.network.send(report({"toString": 1}, [{}]))
    service.network.send(report(2 * GB, number, time=service.now()))
    wait_for(lambda: len(service.http.get("/v1/rejected").json()["items"]) == 3, "the refusals")
    browser.follow("Refused", "Refused reports")
    assert lacking(browser.text(), number, "Unknown subscriber", "2 GB", "Invalid") == []
    assert browser.all("main img") == []
    service.command(opening("late", "ja-50", [number], cycle_day=1))
    assert "charged in full" in browser.ask("Rate again")
    browser.confirm("1 report accepted, 0 still refused")
    assert service.used(number) >= 2 * GB


def test_any_name_opens_its_account_even_with_no_sim(browser, service):
    names = ["..", ".", "a/b", "%2e", "#", "?", " ", " a + b ", "a/../b", "x&account=y"]
    numbers = [opened(service, name)[0] for name in names]
    service.command([{"type": "remove_subscriber", "subscriber": each} for each in numbers])
    browser.driver.execute_script("performance.setResourceTimingBufferSize(100000)")
    browser.show("..")
    for name, number in list(zip(names, numbers, strict=True))[::-1]:
        browser.driver.get(f"{service.url}/#/account/{quote(name, safe='')}")
        browser.wait_for_text(f"Removed +{number}", ".timeline")
        assert "This account has no SIMs" in browser.text()
    browser.ask("Add a SIM", ("Number", numbers[0]))
    browser.confirm("Added")
    assert service.status(numbers[0])["account"] == ".."

    browser.show(f"\u202a{numbers[0]}\u202c", numbers[0])
    browser.ask("Suspend")
    moved = opening("\u200fשלום", "ja-50", numbers[:1], cycle_day=1)
    service.command([{"type": "remove_subscriber", "subscriber": numbers[0]}, moved])
    browser.push("Suspend the SIM")
    browser.wait_for_text("moved to another account", "dialog")
    assert service.account(moved["account"])["subscribers"][0]["suspended"] is False
    for link, text in [
        ("sims/slow", "This address is wrong"),
        ("sim/..", "No SIM or account matches"),
    ]:
        browser.driver.get(f"{service.url}/#/{link}")
        browser.wait_for_text(text)
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource')")
    assert f"{service.url}/v1/usage" not in [each["name"] for each in loaded]
    browser.show(moved["account"], numbers[0])


def test_users_text_stays_text_and_fits_a_phone(browser, service):
    markup = "<img src=x onerror=alert(1)>/?#%" + "w" * 90
    [number] = slowed(service, markup, session=markup, apn=markup)
    browser.resize(340, 700)
    assert browser.overflow() == 0
    browser.show(markup, number)
    assert markup in browser.text(".headline")
    assert markup in browser.text("table")
    browser.ask("Correct usage", "base", "Take some", ("Amount", "1"), "GB", ("Note", markup))
    assert browser.overflow() == 0
    use(service, number, 201 * GB, session=markup, apn=markup)  # mere traffic stops no dialog
    browser.confirm("Took 1 GB off base")
    browser.wait_for_text(markup, ".timeline")
    for link, heading in [(markup, markup), ("Limited", "Limited"), ("Catalogue", "Catalogue")]:
        assert (browser.overflow(), browser.all("main img")) == (0, [])
        browser.follow(link, heading)
    plans = [plan["name"] for plan in service.http.get("/v1/plans").json()]
    assert lacking(browser.text("table"), *plans) == []
    assert browser.overflow() == 0
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource')")
    assert {each["name"].startswith(service.url) for each in loaded} == {True}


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
    page = browser.show(example(service, plan, *packs, **traffic))
    assert lacking(page, *texts) == []
    assert [text for text in ("undefined", "NaN", "null", "1 b/s") if text in page] == []


def test_only_packs_that_a_command_can_buy_are_offered(browser, service):
    browser.show(example(service, "auto-refill"))
    assert "Buy a pack" not in browser.actions()
    browser.show(example(service, "prepaid-passes"))
    assert "until 2025-06-11 12:" in browser.ask("Buy a pack", "day-pass")
    assert browser.text("dialog .option").splitlines() == [
        "day-pass: 2 GB for 24 hours",
        "week-pass: 5 GB for 7 days",
        "keeper: 1 GB with no end",
    ]
    browser.confirm("Bought day-pass")
    browser.wait_for_text("2 GB left of 2 GB until 2025-06-11 12:")
    assert "Full speed" in browser.text(".headline")


def test_a_limit_is_set_in_bytes_or_money_corrected_and_lifted(browser, service):
    child = example(service, "family-s", used=2 * GB, sims=2)
    browser.show(child)
    browser.push("Set a limit")
    assert "busy-day" not in browser.text("dialog")  # it is the pool's
    browser.fill("personal", "Another", ("Size", "1.500"), "GB", "From now on")  # it may mean 1500
    assert "at most two decimals" in browser.text("#outcome")
    browser.push("Cancel")
    browser.push("Give goodwill data")
    browser.fill(("Amount", "0,0"), "GB")
    assert "above zero" in browser.text("#outcome")
    browser.push("Cancel")
    said = browser.ask("Set a limit", "personal", "Another", ("Size", "1,5"), "GB", "From now on")
    assert (
        lacking(said, "from full speed to blocked", "no limit → 1.5 GB", "notice “blocked”") == []
    )
    browser.confirm("Limit personal set to 1.5 GB.")
    browser.wait_for_text("Blocked", ".headline")
    assert service.status(child)["period"]["caps"][0]["size"] == 1536 * MB
    assert "from blocked to full" in browser.ask("Correct usage", "personal limit", "Take all")
    browser.push("Cancel")
    browser.ask("Set a limit", "personal", "No limit", "To the end")
    browser.confirm("Limit personal turned off for this period")
    browser.wait_for_text("Full speed", ".headline")

    traveller = example(service, "spending-cap")
    browser.show(traveller)
    browser.ask("Set a limit", "cut-off", "Another", ("Size", "500.10"), "From now on")
    browser.confirm("500.10 zł")
    assert service.status(traveller)["period"]["caps"][1]["size"] == 50_010


def test_shadow_mode_is_said_and_sizes_follow_the_kilobyte(browser, tmp_path):
    catalog = CatalogCopy(tmp_path / "catalog")
    operator = catalog.folder / "operator.toml"
    operator.write_text(operator.read_text().replace("kilobyte = 1024", "kilobyte = 1000"))
    with running_service(tmp_path, [*catalog.flags, "--shadow"]) as shadow:
        shadow.command(opening(used={"base": 50 * 10**9}))
        browser.driver.get(f"{shadow.url}/#/account/a1")
        browser.wait_for_text("no speed or notice is sent", "#shadow")
        assert browser.text("#user") == "local (admin)"
        browser.follow("+48100000001", "48100000001")
        assert (
            lacking(browser.text(), "Not sent", "50 GB of 50 GB", "listed here but not sent") == []
        )
        assert "Shadow mode" in browser.ask("Give goodwill data", ("Amount", "2"), "GB")
        browser.confirm("Gave 2 GB")
        assert shadow.status()["period"]["buckets"][0]["size"] == 2 * 10**9


def test_the_overview_and_the_catalogue_have_blocks_and_the_new_rules(browser, service):
    example(service, "iot-pool", used=GB)
    browser.wait_for_text("Blocked", "#tiers")
    assert browser.text("#tiers strong").splitlines()[-1] == "Blocked"
    browser.follow("Catalogue", "Catalogue")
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
    assert lacking(page, *texts) == []
    assert [text for text in ("undefined", "NaN", "null", "false") if text in page] == []


def test_the_command_line_tells_the_same(service):
    number = example(service, "spending-cap", used=GB, plmn="310260")
    token = {"ENFORCER_API_TOKEN": TOKENS["read"]}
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


def test_an_overdrawn_lot_has_nothing_left(browser):
    lot = {"size": GB, "used": 2 * GB, "starts": "2025-06-01T00:00:00Z", "ends": None}
    period = {"buckets": [{"name": "pass", "size": GB, "used": 2 * GB, "lots": [lot]}], "caps": []}
    script = """const [period, done] = arguments;
        import("/console/period.js").then(({ periodCard }) =>
            done(periodCard("", period, { nowMs: Date.now() }).textContent));"""
    assert "0 B left of 1 GB" in browser.driver.execute_async_script(script, period)


def test_the_cause_of_a_held_back_start_is_not_shown_as_a_part_that_is_up(browser):
    script = """const [readiness] = arguments;
        window.realFetch = window.fetch;
        window.fetch = async (path, options) =>
            path === "readyz" ? Response.json(readiness) : realFetch(path, options);"""
    browser.driver.execute_script(script, {"ready": False, "upgrade": False, "cause": "old ones"})
    try:
        browser.wait_for_text("old ones")
        assert browser.text("#health") == "Upgrade\nDown"
    finally:
        browser.driver.execute_script("window.fetch = window.realFetch")
