from layout import scrolls_sideways
from tour import make_trouble, pages


def test_every_page_has_its_policy_and_fits_a_narrow_screen(visitor, tenure, realm):
    make_trouble(tenure, realm)
    answers, too_wide = {}, []
    visitor.page.on("response", lambda answer: answers.update({answer.url: answer}))
    for name in pages(visitor, "u-mira", "glacier", "ci", "backup-agent"):
        policy = answers[visitor.page.url].headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy, name
        assert "unsafe" not in policy, name
        too_wide += scrolls_sideways(visitor.page, name)

    report = tenure.folder / "review.html"
    tenure.cli("review", "--html", report)
    visitor.page.goto(report.as_uri())
    assert too_wide + scrolls_sideways(visitor.page, "review") == []
