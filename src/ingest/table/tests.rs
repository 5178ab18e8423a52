use serde_json::{Value, json};

use super::*;

fn read(bytes: impl Into<Vec<u8>>, encoding: Option<&str>) -> Result<(Vec<(u64, Value)>, bool)> {
    let Opened { items, warnings } = open(Cursor::new(bytes.into()), encoding.map(|it| encoding_named(it).unwrap()))?;
    let data = |item: Item| (item.line, serde_json::from_slice::<Value>(&item.bytes).unwrap()["data"].take());
    Ok((items.map(Result::unwrap).map(data).collect(), !warnings.is_empty()))
}

fn refusal(bytes: impl Into<Vec<u8>>) -> String {
    format!("{:#}", read(bytes, None).unwrap_err())
}

fn member(username: &str) -> Value {
    json!({"username": username, "role": "Member", "offering": "hpc"})
}

#[test]
fn every_way_of_saving_gives_the_same_row_and_its_line() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for (line, file) in [
        (2, "username,role,offering\nzoë,Member,hpc".into()),
        (2, "\u{feff}Role;User Name;Notes;OFFERING\r\nMember; zoë ;\"a;\r\nb\";hpc\r\n;;;\r\n".into()),
        (6, "sep=,\r[Draft] Members, by role\r\rusername,role,offering,\r\r\"zoë\", \"Member\",hpc\r".into()),
        (2, utf16("\u{feff}username\trole\toffering\r\nzoë\tMember\thpc\r\n")),
        (3, "username,role,offering,state\nann,Member,hpc,Revoked\nzoë,Member,hpc,active\n".into()),
    ] {
        assert_eq!(read(file, None).unwrap(), (vec![(line, member("zoë"))], false));
    }
}

#[test]
fn what_is_not_unicode_is_windows_1252_unless_it_is_named() {
    let file = b"username,role,offering\n\xf8,Member,hpc\n";
    assert_eq!(read(file, None).unwrap(), (vec![(2, member("ø"))], true));
    assert_eq!(read(file, Some("windows-1250")).unwrap(), (vec![(2, member("ř"))], false));
}

#[test]
fn ids_go_with_their_names_and_a_blank_expiry_is_none() {
    let (rows, _) = read("user,username,role,project,resource,expires_at\nu1,'-ann,Member,p1,r1,\n", None).unwrap();
    let (user, resource) = (json!({"id": "u1", "username": "-ann"}), json!({"id": "r1", "project": "p1"}));
    assert_eq!(rows[0].1, json!({"user": user, "role": "Member", "resource": resource, "expires_at": null}));
}

#[test]
fn a_table_that_cannot_be_trusted_is_refused_with_its_line() {
    for (rows, fault) in [
        (&b"ann,Member"[..], "line 2: it has fewer cells"),
        (b"ann,Member,\"hp", "line 2: a quote is never closed"),
        (b"ann,\"Member,hpc\nbo,\"Member\",hpc\n", "line 2: role runs over several lines"),
        (b"\nLee, Ann,Member,hpc\n", "line 3: it has more cells"),
        (b"1.23457E+11,Member,hpc\n", "line 2: username is 1.23457E+11"),
        (b"zo\xc3\xab,Member,hpc\nzo\xeb,Member,hpc\n", "line 3 is not UTF-8"),
    ] {
        let refusal = refusal([b"username,role,offering\n", rows].concat());
        assert!(refusal.starts_with(fault), "{refusal}");
    }
    assert_eq!(refusal("Members\nusername;team\n"), "line 2: the header lacks a column for role; offering or resource");
    assert_eq!(refusal("user,role,Role,offering\n"), "line 1: the header has 2 columns named role");
    assert!(refusal("PK\x03\x04").contains("save the sheet as CSV"));
}

#[test]
fn events_after_a_stray_line_are_no_table() {
    let Opened { items, .. } = open(Cursor::new("user\n{\"type\":\"user.deleted\"}\n"), None).unwrap();
    assert_eq!(items.count(), 2);
}

#[test]
fn a_column_that_may_have_been_meant_to_narrow_a_grant_is_warned_of() {
    assert!(read("username,role,offering,Expires\nann,Member,hpc,2027-01-01\n", None).unwrap().1);
}
