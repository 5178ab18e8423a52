//! A directory as the TOML that GLAuth reads.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::domain::account::is_safe_segment;
use crate::domain::ids::Text;
use crate::domain::people::{Directory, Login};

#[derive(Serialize)]
struct Document {
    users: Vec<User>,
    groups: Vec<Group>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct User {
    name: Text,
    uidnumber: u32,
    primarygroup: u32,
    sshkeys: Vec<Text>,
    login_shell: &'static str,
    home_dir: String,
    #[serde(flatten)]
    person: Option<Person>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Person {
    givenname: Text,
    sn: Text,
    mail: Text,
    other_groups: BTreeSet<u32>,
    disabled: bool,
}

#[derive(Serialize)]
struct Group {
    name: Text,
    gidnumber: u32,
}

fn user(Login { name, uid, ssh_keys, person }: Login) -> User {
    let home_dir = if is_safe_segment(&name) { format!("/home/{name}") } else { format!("/home/{uid}") };
    let person = person.map(|person| Person {
        givenname: person.first_name,
        sn: person.last_name,
        mail: person.email,
        other_groups: person.gids,
        disabled: false,
    });
    User { name, uidnumber: uid, primarygroup: uid, sshkeys: ssh_keys, login_shell: "/bin/bash", home_dir, person }
}

pub fn to_toml(Directory { logins, groups, .. }: Directory) -> anyhow::Result<String> {
    let own_groups = logins.iter().map(|login| Group { name: login.name.clone(), gidnumber: login.uid });
    let groups =
        own_groups.chain(groups.into_iter().map(|group| Group { name: group.name, gidnumber: group.gid })).collect();
    Ok(toml::to_string(&Document { users: logins.into_iter().map(user).collect(), groups })?)
}
