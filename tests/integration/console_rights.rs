//! The console's lists and actions, tried by every kind of person with a real session.

use crate::harness::*;
use crate::rights::{PEOPLE, started};

/// The letters are those of `rights.rs`. A list lets someone in if it has the word that follows its path.
const PAGES: [(&str, &str, &str); 10] = [
    ("S", "people", "member"),
    ("VAS", "projects", "Glacier"),
    ("VAPS", "groups", "hpc_ice_Member"),
    ("VAPS", "memberships", "hpc_ice_Member"),
    ("VAPS", "memberships?person=member@example.org", "hpc_ice_Member"),
    ("S", "memberships?person=membre", "Close to it"),
    ("S", "log", "resource.created"),
    ("S", "log/1", "Payload"),
    ("S", "rejected", "Rejected events"),
    ("S", "holds", "Holds"),
];
/// Each is tried as a GET, which must change nothing, and as a POST. `$` is something fresh to act on.
const ACTIONS: [(&str, &str); 9] = [
    ("PS", "grant?person=member&role=$role&resource=ice"),
    ("PS", "revoke?membership=$membership"),
    ("PS", "repair?membership=$membership"),
    ("S", "revoke?person=$person"),
    ("S", "deactivate?person=$person"),
    ("S", "activate?person=$leaver"),
    ("S", "erase?person=$leaver"),
    ("S", "retry?position=$rejected"),
    ("S", "dismiss?position=$rejected"),
];

async fn fill(site: &Site, api: &Api, action: &str) -> String {
    let (name, slot) = (unique("n"), action.split('$').nth(1).unwrap().split('&').next().unwrap());
    let value = match slot {
        "role" => name,
        "person" | "leaver" => {
            api.post_events(&[if slot == "person" { grant(&name) } else { deactivate(&name) }]).await;
            name
        }
        "membership" => {
            site.run(&format!("grant member --role {name} --resource ice --wait")).await;
            site.list(&format!("memberships --role {name}"), &["id"]).await.remove(0)
        }
        _ => {
            let early = event("resource_user.created", json!({"user": "member", "resource": name, "role": "Early"}));
            site.attempt_with("ingest -", early.to_string()).await;
            api.post_events(&[event("resource.created", json!({"resource": {"id": name, "offering": "hpc"}}))]).await;
            site.json("rejected").await.as_array().unwrap().last().unwrap()["position"].to_string()
        }
    };
    action.replace(&format!("${slot}"), &value)
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn each_list_and_action_lets_in_exactly_whom_it_should() {
    let (site, worker, realm) = started().await;
    realm.allow_console(&worker.api.url).await;
    worker.api.post_events(&[grant("member")]).await;
    let mut visitors = Vec::new();
    for (letter, name) in "OVAPS".chars().zip(PEOPLE) {
        visitors.push((letter, Browser::of_person(&worker.api, &realm, name).await));
    }
    let count = async |list| site.json(list).await.as_array().unwrap().len();
    let commands = async || count("log --kind command").await + count("log --type person.erased").await;

    let mut wrong = Vec::new();
    for (allowed, path, word) in PAGES {
        for (letter, browser) in &visitors {
            let answer = browser.get(&format!("/console/{path}")).await;
            let (_, main) = text(&answer.body).split_once("</nav>").expect("an error page keeps the navigation");
            if (answer.status == 200 && main.contains(word)) != allowed.contains(*letter) {
                wrong.push(format!("{letter} {path}: {}", answer.status));
            }
        }
    }
    for (allowed, action) in ACTIONS {
        let mut path = format!("/console/{}", fill(&site, &worker.api, action).await);
        for (letter, browser) in &visitors {
            let before = commands().await;
            let (shown, after_showing) = (browser.get(&path).await.status, commands().await);
            let done = Api::send(browser.form(&path, &[])).await.status;
            let found = (shown == 200, after_showing - before, done < 400, commands().await - before);
            let may = allowed.contains(*letter);
            if found != (may, 0, may, usize::from(may)) || shown >= 500 || done >= 500 {
                wrong.push(format!("{letter} {action}: {shown} {done} {found:?}"));
            }
            if may && *letter != 'S' {
                path = format!("/console/{}", fill(&site, &worker.api, action).await);
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
