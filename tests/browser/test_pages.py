from layout import scrolls_sideways
from tour import calm_pages, make_trouble, pages


def test_every_page_has_its_policy_and_fits_a_narrow_screen(visitor, tenure, realm):
    def tour():
        yield from calm_pages(visitor)
        make_trouble(tenure, realm)
        yield from pages(visitor, "u-mira", "glacier", "ci", "backup-agent")

    answers, too_wide = {}, []
    visitor.page.on("response", lambda answer: answers.update({answer.url: answer}))
    for name in tour():
        policy = answers[visitor.page.url].headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy, name
        assert "unsafe" not in policy, name
        too_wide += scrolls_sideways(visitor.page, name)

    report = tenure.folder / "review.html"
    tenure.cli("review", "--html", report)
    visitor.page.goto(report.as_uri())
    assert too_wide + scrolls_sideways(visitor.page, "review") == []
