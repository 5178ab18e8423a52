from playwright.sync_api import expect
from story import STUDENTS, listed


def test_a_person_is_found_by_part_of_their_name(staff):
    staff.follow("People")
    staff.filter({"Name": "HALO"})
    expect(staff.first_column()).to_have_text(["mira"])
    staff.follow("mira")
    expect(staff.section("Memberships")).to_contain_text("Member on Moss cluster")


def test_people_are_filtered_by_project_and_by_state(operator, tenure):
    operator.follow("People")
    operator.filter({"Project": "Tundra"})
    expect(operator.first_column()).to_have_text(["mira", *STUDENTS[9:], "tomas"])
    operator.follow("Clear")
    expect(operator.row()).to_have_count(len(listed(tenure, "people")))
    operator.filter({"State": "staff"})
    expect(operator.first_column()).to_have_text(["sam"])


def test_a_person_is_found_through_their_project(operator):
    operator.follow("Projects")
    operator.filter({"Name": "glac", "Organization": "Polar Institute"})
    expect(operator.first_column()).to_have_text(["Glacier"])
    operator.follow("Glacier")
    operator.follow("ann")
    expect(operator.main).to_contain_text("ann@example.org")


def test_a_group_shows_whom_keycloak_has_in_it(operator, realm):
    path = "/finding/hpc/hpc_moss_Member"
    operator.follow("Groups")
    operator.filter({"Project": "tundra", "Offering": "HPC Clusters"})
    expect(operator.first_column()).to_have_text([path])
    operator.follow(path)
    group = realm.call("GET", f"/group-by-path{path}")["id"]
    members = [member["username"] for member in realm.call("GET", f"/groups/{group}/members")]
    shown = operator.section("Memberships").locator("td:first-child").all_inner_texts()
    assert sorted(shown) == sorted(members) == ["mira", *STUDENTS[9:]]


def test_memberships_are_filtered_by_address_resource_and_state(operator):
    operator.follow("Memberships")
    operator.filter({"Person": "ann@example.org"})
    expect(operator.row()).to_have_count(1)
    expect(operator.row("ann")).to_contain_text("Member on Ice cluster")
    operator.filter({"Person": "", "Resource": "Ice cluster"})
    expect(operator.first_column()).to_have_text(["ann", "newcomer", "olga"])
    operator.filter({"State": "pending"})
    expect(operator.first_column()).to_have_text(["newcomer"])


def test_a_filter_that_matches_nobody_says_why(operator):
    operator.follow("Memberships")
    for fields, words in [
        ({"Person": "nemo"}, 'nobody has the id, username or address "nemo"'),
        ({"Person": "", "Project": "desert"}, '"desert"'),
        ({"Person": "ann", "Project": "tundra"}, "nothing matches the filters"),
    ]:
        operator.filter(fields)
        expect(operator.main).to_contain_text(words)
        expect(operator.row()).to_have_count(0)
