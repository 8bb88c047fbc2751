import re
from collections import Counter

from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.requirements import UNOBSERVABLE, requirement_texts
from tests.spec.pages import SPEC, home_texts, requirements


def test_every_must_on_a_home_has_a_case_or_a_reason():
    musts = {name for name, text in home_texts().items() if "MUST" in text}
    covered = {name for case in all_cases() for name in case.requirements}
    assert len(musts) > 100
    assert musts - covered - UNOBSERVABLE.keys() == set()
    assert covered | UNOBSERVABLE.keys() <= home_texts().keys()


def test_every_must_stands_in_a_requirement():
    pages = [page for page in SPEC.rglob("*.md") if page.name != "README.md"]
    written = sum(page.read_text(encoding="utf-8").count("MUST") for page in pages)
    assert written == sum(each.text.count("MUST") for each in requirements())


def test_ids_are_distinct():
    for ids in ([each.id for each in requirements()], [case.id for case in all_cases()]):
        assert [name for name, count in Counter(ids).items() if count > 1] == []


def test_the_pages_cite_only_requirements_that_exist():
    known = {each.id for each in requirements()}
    prefixes = "|".join({name.partition("-")[0] for name in known})
    for page in [*SPEC.rglob("*.md"), SPEC / "messages.cddl"]:
        cited = re.findall(rf"\b(?:{prefixes})-\d+", page.read_text(encoding="utf-8"))
        assert set(cited) <= known, page


def test_the_suites_copy_is_current():
    assert requirement_texts() == home_texts(), "run `python -m tests.spec.vectors`"
