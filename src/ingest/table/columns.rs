//! What a table's columns mean, and the event that a row stands for.

use anyhow::{Result, ensure};
use serde_json::{Map, Value, json};

use crate::domain::input::events::resembles;

const KNOWN: [&str; 10] =
    ["username", "user", "role", "offering", "resource", "project", "scope_id", "email", "expires_at", "state"];
/// One of each is needed.
const NEEDED: [&[&str]; 3] = [&["username", "user"], &["role"], &["offering", "resource"]];
/// As `tenure memberships --all --csv` lists them.
const ENDED: [&str; 3] = ["revoking", "revoked", "dismissed"];

/// The known ones, each with its place in a row.
pub struct Columns(Vec<(&'static str, usize)>);

impl Columns {
    pub fn of(header: &[String]) -> Self {
        let letters = |name: &str| name.replace([' ', '_', '-', '\u{a0}'], "").to_lowercase();
        let known = |cell: &str| KNOWN.into_iter().find(|name| letters(name) == letters(cell));
        Self(header.iter().enumerate().filter_map(|(place, cell)| Some((known(cell)?, place))).collect())
    }

    pub fn known(&self) -> usize {
        self.0.len()
    }

    fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(known, _)| *known == name)
    }

    pub fn missing(&self) -> Vec<String> {
        let missing = NEEDED.iter().filter(|names| !names.iter().any(|name| self.has(name)));
        missing.map(|names| names.join(" or ")).collect()
    }

    pub fn check(&self) -> Result<()> {
        for name in KNOWN {
            let count = self.0.iter().filter(|(known, _)| *known == name).count();
            ensure!(count < 2, "the header has {count} columns named {name}");
        }
        Ok(())
    }

    /// Columns that were perhaps meant to narrow the grants.
    pub fn near_misses(&self, header: &[String]) -> Vec<String> {
        let near_miss = |cell: &String| {
            let meant = ["expires_at", "scope_id"].into_iter().find(|name| !self.has(name) && resembles(cell, name))?;
            Some(format!("the column {cell:?} is unknown and was ignored: it looks like {meant}"))
        };
        header.iter().filter_map(near_miss).collect()
    }

    /// Nothing for a membership that has ended.
    pub fn event(&self, cells: &[String]) -> Result<Option<Value>> {
        let filled = self.0.iter().filter_map(|(name, place)| Some((*name, cells.get(*place)?.as_str())));
        let mut data = Map::new();
        for (name, cell) in filled.filter(|(_, cell)| !cell.is_empty()) {
            ensure!(!cell.contains('\n'), "{name} runs over several lines: is a quote missing?");
            ensure!(!is_mangled(cell), "{name} is {cell}, which a spreadsheet has made of what was there");
            data.insert(name.into(), cell.into());
        }
        let is_ended = |state: &str| ENDED.iter().any(|ended| ended.eq_ignore_ascii_case(state));
        if data.remove("state").is_some_and(|state| state.as_str().is_some_and(is_ended)) {
            return Ok(None);
        }

        if let Some((id, username)) = data.get("user").zip(data.get("username")) {
            data["user"] = json!({"id": id, "username": username});
            data.remove("username");
        }
        if let Some((project, resource)) = data.remove("project").zip(data.get_mut("resource")) {
            *resource = json!({"id": resource, "project": project});
        }
        if self.has("expires_at") {
            data.entry("expires_at").or_insert(Value::Null);
        }
        Ok(Some(json!({"type": "membership.requested", "data": data})))
    }
}

/// A long number that has been rounded, as in `1.23457E+11`, or a formula's error.
fn is_mangled(cell: &str) -> bool {
    let is_rounded = cell.contains("E+") && cell.replace(',', ".").parse::<f64>().is_ok();
    is_rounded || ["#N/A", "#NAME?", "#REF!", "#VALUE!"].contains(&cell)
}
