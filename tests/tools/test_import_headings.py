"""Which column is read as what, and which unknown ones stop an import."""

import pytest
from support.engine import GB, MAIN, MB
from support.import_files import one_cell, read_content

from enforcer.errors import EnforcerError

PLAIN = {"account": "a", "plan": "ja-50", "subscribers": (MAIN,)}


@pytest.mark.parametrize(
    "header",
    [
        "Konto;Taryfa;Numer telefonu",
        "NR_KONTA;PLAN_TARYFOWY;NR_TEL",
        '"Account No.";"Rate plan";"Mobile #"',
        "Raport z kont\n\nID klienta;Abonament;MSISDN (E.164)",
    ],
)
def test_the_required_columns(tmp_path, header):
    assert read_content(tmp_path, f"{header}\na;ja-50;{MAIN}\n").commands == [PLAIN]


@pytest.mark.parametrize(
    ("heading", "text", "field", "value"),
    [
        ("Data aktywacji", "45672", "activated", "2025-01-15"),
        ("Start date (MM/DD/YYYY)", "01/02/2025", "activated", "2025-01-02"),
        ("activated", "15-JAN-25", "activated", "2025-01-15"),
        ("activated", "15-PAŹ-24 10.30.00.000000 AM", "activated", "2024-10-15"),
        ("activated", "5 września 2024 r.", "activated", "2024-09-05"),
        ("activated", "Jan 15th, 2025", "activated", "2025-01-15"),
        ("Aktywacja [RR/MM/DD]", "25/01/15", "activated", "2025-01-15"),
        ("DT_AKTYWACJI", "15-STY-25 10.30.00,000 EUROPE/WARSAW", "activated", "2025-01-15"),
        ("Cykl bilingowy", "ostatni", "cycle_day", 31),
        ("UsedGB", ",5", "used", {"total": GB // 2}),
        ("Zawieszony", "X", "sims", [{"subscriber": MAIN, "suspended": True}]),
        ("Status abonenta", "Zablokowany", "sims", [{"subscriber": MAIN, "suspended": True}]),
        ("DZIEŃ CYKLU", "15.", "cycle_day", 15),
        ("dzien_rozliczeniowy", "15", "cycle_day", 15),
        ("Okres umowy (mies.)", "36", "contract_months", 36),
        ("Długość umowy [lata]", "3", "contract_months", 36),
        ("Contract term", "12 months", "contract_months", 12),
        ("Okres umowy", "czas nieokreślony", "contract_months", 0),
        ("Rabat [zł]", "10", "discount", 1000),
        ("discount_pln", "10.5", "discount", 1050),
        ("Zniżka (gr)", "1 230", "discount", 1230),
        ("Rabat", "PLN 1,234.50", "discount", 123450),
        ("Rabat", "1.234,50 zl", "discount", 123450),
        ("Rabat", " -   zł ", "discount", 0),
        ("used.base [GB]", "12", "used", {"base": 12 * GB}),
        ("used.base [GB]", "12 MB", "used", {"base": 12 * MB}),
        ("Zużycie danych w MB", "1 024,0", "used", {"total": GB}),
        ("Zużycie base (GB)", "0,500", "used", {"base": GB // 2}),
        ("Roaming UE", "1,5 GiB", "used", {"roaming": 1536 * MB}),
        ("Dokupione pakiety", "extra-25gb, Extra-25GB", "packs", {"extra-25gb": 2}),
        ("pack.extra-25gb", "T", "packs", {"extra-25gb": 1}),
        ("E-invoice (T/N)", "T", "options", {"e-invoice": True}),
        ("Status", "Zawieszony", "sims", [{"subscriber": MAIN, "suspended": True}]),
        ("Aktywna", "N", "sims", [{"subscriber": MAIN, "suspended": True}]),
        ("IMSI", "260011234567890.0", "sims", [{"subscriber": MAIN, "imsi": "260011234567890"}]),
        ("Username", "Jan@apn", "sims", [{"subscriber": MAIN, "user_name": "Jan@apn"}]),
    ],
)
def test_a_known_heading(tmp_path, heading, text, field, value):
    reading = read_content(tmp_path, one_cell(heading, text))
    assert (reading.commands, reading.mistakes) == ([PLAIN | {field: value}], [])


@pytest.mark.parametrize(
    ("heading", "text", "cause"),
    [
        ("Rabat", "10", "no unit"),
        ("Rabat", "10,00 EUR", "an amount in zł"),
        ("Rabat [EUR]", "10", "an amount in zł"),
        ("Rabat", "10%", "an amount in zł"),
        ("Rabat (%)", "10", "cannot be in"),
        ("Rabat", "-10,00 zł", "expected"),
        ("Zużycie", "12", "no unit"),
        ("used", "12", "no unit"),
        ("Zużycie [GB]", "1,500", "--decimal-mark"),
        ("imsi", "2,60011E+14", "shortened"),
        ("subscriber", "486001234567", "too many digits"),
        ("subscriber", "6001234567", "too many digits"),
        ("subscriber", "+44 7911 1234567", "too many digits for +44"),
        ("Pierwsze logowanie", "2025-01-15", "may hold activated"),
        ("Aktywowany dnia", "45672", "may hold activated"),
        ("Abrechnungstag", "15", "may hold cycle_day"),
        ("Początek okresu rozliczeniowego", "3", "may hold cycle_day"),
        ("Dzień faktury", "15", "may hold cycle_day"),
        ("Lojalka", "36 m-cy", "may hold contract_months"),
        ("Laufzeit", "36", "may hold contract_months"),
        ("Rabat netto", "10", "may hold discount"),
        ("Pozostało", "12 GB", "may hold used"),
        ("Volumen [MB]", "500", "may hold used"),
        ("Transfer w UE", "500", "may hold used.roaming"),
        ("E-faktura", "T", "may hold options"),
        ("Dodatki", "extra-25gb", "may hold packs"),
        ("Blokada", "tak", "may hold suspended"),
        ("Rabat [zł]", "10,00-", "expected"),
        ("Cykl", "B", "expected"),
        ("Ważne od", "15.01.2025", "may hold activated"),
        ("Liczba miesięcy", "36", "may hold contract_months"),
        ("GB", "12,5", "may hold used"),
        ("Status", "S", "may hold suspended"),
        ("Status umowy", "Rozwiązana", "may hold suspended"),
        ("Login APN", "jan@apn", "may hold user_name"),
        ("Etap", "zawieszona", "may hold suspended"),
    ],
)
def test_what_would_open_a_wrong_account_is_refused(tmp_path, heading, text, cause):
    _, said = read_content(tmp_path, one_cell(heading, text)).mistakes[0]
    assert heading in said
    assert cause in said


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("Uwagi", "rabat od 2025-01-15"),
        ("Lp.", "17"),
        ("#", "1"),
        ("Data urodzenia", "1999-05-01"),
        ("Last invoice date", "2025-01-15"),
        ("Koniec umowy", "2099-01-15"),
        ("Numer umowy", "U/2024/17"),
        ("Opłata miesięczna", "60,27 zł"),
        ("Limit danych", "50 GB"),
        ("Zgoda marketingowa", "T"),
        ("Billing address", "Długa 15"),
        ("Kod pocztowy", "45672"),
        ("IMEI", "356938035643809"),
        ("Status", "VIP"),
        ("Roaming", "tak"),
        ("Cykl", "miesięczny"),
        ("Telefon", "22 123 45 67"),
        ("Termin płatności", "15"),
        ("Cena", "29"),
        ("Rabat netto", "0,00"),
        ("Lojalka", "24"),
        ("Data wydania dowodu", "01.02.2015"),
        ("Miesiąc", "12"),
        ("Status faktury", "anulowana"),
        ("usage", "high"),
        ("user_name", "Jan Nowak"),
    ],
)
def test_an_unrelated_column_is_harmless(tmp_path, heading, text):
    reading = read_content(tmp_path, one_cell(heading, text))
    assert (reading.commands, reading.mistakes, reading.layout.ignored) == ([PLAIN], [], [heading])


@pytest.mark.parametrize(
    ("heading", "text"), [("imsi", "n/a"), ("Login", "brak"), ("activated", "00.00.0000")]
)
def test_a_word_for_nothing_is_an_empty_cell(tmp_path, heading, text):
    assert read_content(tmp_path, one_cell(heading, text)).commands == [PLAIN]


def test_of_two_plan_columns_the_catalogues_is_read(tmp_path):
    text = f"Konto;Kod taryfy;Nazwa taryfy;MSISDN\na;T17;ja-50;{MAIN}\n"
    reading = read_content(tmp_path, text)
    assert (reading.commands, reading.mistakes) == ([PLAIN], [])


@pytest.mark.parametrize(("second", "ignored"), [("ann", ["login"]), ("bob", [])])
def test_a_customers_one_login_is_no_sims_name(tmp_path, second, ignored):
    reading = read_content(tmp_path, one_cell("login", "ann") + f"a\t\t100000002\t{second}\n")
    assert (reading.layout.ignored, reading.mistakes) == (ignored, [])


def test_a_column_is_in_doubt_only_while_a_default_would_be_used(tmp_path):
    text = "account;plan;msisdn;activated;Podpisano\na;ja-50;100000001;{};2024-12-01\n"
    assert read_content(tmp_path, text.format("2025-01-15")).mistakes == []
    assert "may hold activated" in read_content(tmp_path, text.format("")).mistakes[0][1]


def test_a_doubtful_value_is_found_far_down(tmp_path):
    rows = "".join(f"a{n};ja-50;{100000000 + n};\n" for n in range(5001))
    text = f"account;plan;msisdn;Blokada\n{rows}z;ja-50;200000000;T\n"
    assert "may hold suspended" in read_content(tmp_path, text).mistakes[0][1]


def test_columns_can_be_mapped_and_ignored(tmp_path):
    text = f"Kto;Co;;Ile;Rabat;Od\na;ja-50;{MAIN};1,500;5;2025-01-15\n"
    columns = [
        "kto=account",
        "Co=plan",
        "C=subscriber",
        "Ile=used.base [GB]",
        "Rabat=ignore",
        "Od=",
    ]
    with pytest.raises(EnforcerError, match="missing: subscriber"):
        read_content(tmp_path, text, columns=columns)
    text = text.replace(";;", ";Nr;")
    reading = read_content(tmp_path, text, mark=",", columns=columns)
    assert (reading.commands, reading.mistakes) == ([PLAIN | {"used": {"base": 1536 * MB}}], [])


@pytest.mark.parametrize(("column", "cause"), [("x=colour", "expected"), ("xx=plan", "no heading")])
def test_a_wrong_mapping_is_named(tmp_path, column, cause):
    with pytest.raises(EnforcerError, match=cause):
        read_content(tmp_path, one_cell("x", "1"), columns=[column])


@pytest.mark.parametrize(
    ("line", "is_passed_over"),
    [
        ("Razem;;;12 GB", True),
        (";TOTAL:;2;12 GB", True),
        ("Suma końcowa;1;1;12 GB", True),
        (f"Total;;{MAIN};12 GB", True),
        ("Total Oil;;100000002;12 GB", False),
        (";;;12 GB", True),
        ("Wygenerowano 2025-01-31 12:00", True),
        ("(2 rows)", True),
        ("SQL> spool off", True),
        ("*;;;12 GB", True),
        ("Wynik;;;12 GB", True),
        ("Wynik;ja-50;;12 GB", False),
        ("Total;ja-50;;12 GB", False),
        ("Suma sp. z o.o.;;;", False),
        (";;;12 GB\nb;ja-50;100000002;", False),
    ],
)
def test_totals_are_passed_over_and_a_broken_row_is_not(tmp_path, line, is_passed_over):
    text = f"account;plan;msisdn;used.base\nSuma sp. z o.o.;ja-50;{MAIN};12 GB\n{line}\n"
    reading = read_content(tmp_path, text)
    refused = sorted({row for row, _ in reading.mistakes})
    assert (reading.passed_over, refused) == (([3], []) if is_passed_over else ([], [3]))


def test_a_last_row_with_a_sum_in_an_ignored_column_is_totals(tmp_path):
    reading = read_content(tmp_path, one_cell("Do zapłaty", "5") + "\t\t\t5\n")
    assert (reading.passed_over, reading.mistakes) == ([3], [])


@pytest.mark.parametrize(
    ("heading", "unit", "is_refused"),
    [
        ("used.base", "GB", True),
        ("Zużycie [GB]", "GB", False),
        ("Rabat [zł]", "EUR", True),
        ("Rabat [zł]", "PLN", False),
        ("discount", "PLN", False),
    ],
)
def test_a_column_of_units_must_agree(tmp_path, heading, unit, is_refused):
    reading = read_content(tmp_path, one_cell(f"{heading}\tJednostka", f"2\t{unit}"))
    assert ["another unit" in cause for _, cause in reading.mistakes] == [True] * is_refused


@pytest.mark.parametrize(("code", "is_suspended"), [("A", False), ("S", True), ("Z", True)])
def test_status_codes_are_read_once_mapped(tmp_path, code, is_suspended):
    reading = read_content(tmp_path, one_cell("Status", code), columns=["Status=suspended"])
    assert ("sims" in reading.commands[0], reading.mistakes) == (is_suspended, [])


def test_usage_by_sim_is_added_up_on_request(tmp_path):
    text = one_cell("Zużycie [GB]", "2") + "a\t\t100000002\t3\na\t\t100000003\t2\n"
    assert "--usage-per-sim" in read_content(tmp_path, text).mistakes[0][1]
    reading = read_content(tmp_path, text, per_sim=True)
    assert (reading.commands[0]["used"], reading.mistakes) == ({"total": 7 * GB}, [])


def test_an_imsi_in_two_rows_is_refused(tmp_path):
    text = one_cell("imsi", "260011234567890") + "b\tja-50\t100000002\t260011234567890\n"
    assert read_content(tmp_path, text).mistakes == [(3, "imsi: 260011234567890 is in row 2 too")]
