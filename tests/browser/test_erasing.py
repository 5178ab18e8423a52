import re

from playwright.sync_api import expect
from story import nothing_logged

MIRA = ["u-mira", "mira", "mira@example.org", "Mira", "Halonen"]


def test_staff_erase_a_deactivated_person(staff, tenure, groups_of):
    staff.open_person("mira")
    expect(staff.main.get_by_role("link", name="Deactivate…")).to_have_count(1)
    expect(staff.main.get_by_role("link", name="Erase…")).to_have_count(0)
    tenure.cli("deactivate", "mira", "--wait")
    note, key = tenure.folder / "before.note", tenure.cli("keys", "verifier").strip()
    note.write_text(tenure.cli("checkpoint"))

    with nothing_logged(tenure):
        staff.open_person("mira")
        staff.follow("Erase…")
        expect(staff.main).to_contain_text("This cannot be undone")
        assert set(MIRA) <= set(staff.main.get_by_role("listitem").all_inner_texts())
        staff.follow("Cancel")
    assert "Halonen" in tenure.cli("export")

    staff.open_person("mira")
    staff.follow("Erase…")
    staff.confirm("Erase", "Request 2031")
    expect(staff.heading).to_have_text("Erased")
    expect(staff.main).to_contain_text("Tenure cannot reach these copies")
    pseudonym = staff.page.get_by_role("status").get_by_role("link").inner_text()
    assert re.fullmatch(r"erased-\d+", pseudonym)

    staff.follow(pseudonym)
    expect(staff.heading).to_contain_text(pseudonym)
    expect(staff.section("Timeline")).to_contain_text("Member on Ice cluster")
    assert not re.search(r"(?i)\bmira\b|halonen", staff.main.inner_text() + tenure.cli("export"))
    staff.open(f"/console/log/{pseudonym.removeprefix('erased-')}")
    expect(staff.heading).to_have_text("person.erased")
    expect(staff.main).to_contain_text("by sam “Request 2031”")
    assert staff.open("/console/people/u-mira").status == 404

    assert groups_of("ann") == {"hpc_ice_Member"}
    assert pseudonym in tenure.cli("verify", "--checkpoint", note, "--key", key)
