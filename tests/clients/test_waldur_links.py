"""What other answers link to, through Waldur's client."""


def test_a_groups_offering_role_and_resource_resolve(site):
    site.grant("mira", resource=site.resource_url)
    [group] = site.groups.all()

    offering = site.collection("marketplace_provider_offerings")("retrieve", group.offering_uuid)
    assert (offering.url, offering.uuid) == (group.offering, site.offering)
    assert (offering.name, offering.slug) == ("HPC", site.slug)

    assert group.role == site.role_url(site.member_role)
    role = site.collection("marketplace_offering_user_roles")("retrieve", site.member_role)
    assert (role.uuid, role.name) == (site.member_role, "Member")
    assert (role.offering, role.offering_name) == (offering.url, "HPC")

    resource = site.collection("marketplace_resources")("retrieve", group.resource_uuid)
    assert (resource.url, resource.name) == (group.resource, "Ice")
    assert (resource.offering_uuid, resource.project_uuid) == (site.offering, site.project)


def test_a_memberships_user_resolves(site):
    membership = site.grant("mira", user=site.user_url("mira"))
    user = site.collection("users")("retrieve", site.users["mira"])
    assert (user.url, user.uuid) == (membership.user, site.users["mira"])
    assert (user.username, user.full_name) == ("mira", "Mira Example")
    assert user.email == "mira@example.org"
