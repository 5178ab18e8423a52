//! The examples at the end of each command's help.

/// Each begins with its command's own words, and is shown under that command.
const EXAMPLES: &str = "
run
run --until-idle --timeout 60
demo
demo --serve
init
check
publish events.jsonl
ingest events.jsonl --dry-run
ingest members.csv --source hr --no-mail
grant mira --role Member --resource ice --until 2030-07-01 --wait
grant noor --new --role Viewer --offering hpc --reason 'a visitor'
revoke mira@example.org --project Glacier --dry-run
revoke mira --role Member --resource ice --wait
deactivate mira --reason 'has left' --wait
activate mira --reason 'is back'
reconcile members.csv --source hr --dry-run
reconcile --waldur --wait
holds
holds show 01a2985c3e50700080000000000000db
holds approve 01a2985c3e50700080000000000000db
holds dismiss 01a2985c3e50700080000000000000db
undo 270 --dry-run
undo 270 9120 --source hr --wait
erase mira@example.org --dry-run
erase mira --reason 'request 2031'
status
people --staff
people --project Glacier --csv
memberships --person mira@example.org
memberships --offering hpc --csv
memberships dismiss 01a291724f7270008000000000000029 --reason 'the realm is gone'
groups --failing
groups import /hpc/admins --offering hpc --role Admin
groups link hpc_ice_Member /hpc/ice-members
groups unlink /hpc/hpc_ice_Member
groups pull /hpc/admins
groups diff hpc
groups delete /hpc/hpc_ice_Member
accounts --state erred
accounts attach sa-1 glacier-ci
accounts dismiss sa-1
credentials --scope Glacier
bindings --subject mira
keys
keys certificate
keys verifier
keys adopt
effects --failing
rejected --open
rejected --open --flagged
rejected retry 41 --dry-run
rejected dismiss 41 57 --reason 'revoked by hand'
log --last 20
log --from 41 --limit 1 --json
cleanup cleanup_orphaned_memberships --offering hpc --repair --wait
acknowledge 9120
why mira
why 7 --kind project
replay --at 2026-06-30
replay log.jsonl --at 2026-06-30 --project Glacier --csv
review --from 2026-01-01 --to 2026-06-30 --html review.html
review --person mira
export
restore log.jsonl
verify
verify log.jsonl --checkpoint june.note --key verifier.key
verify --proof proof.json --key verifier.key --witness witness.key
checkpoint
prove 41
prove --since june.note
rebuild
schema events
completions bash
";

pub fn added_to(command: clap::Command) -> clap::Command {
    below(command, "")
}

fn begins_with(example: &str, words: &str) -> bool {
    format!("{example} ").starts_with(&format!("{words} "))
}

fn below(parent: clap::Command, path: &str) -> clap::Command {
    parent.mut_subcommands(|command| {
        let path = format!("{path} {}", command.get_name()).trim_start().to_owned();
        let is_a_subcommands = |example: &str| {
            command.get_subcommands().any(|inner| begins_with(example, &format!("{path} {}", inner.get_name())))
        };
        let own = EXAMPLES.lines().filter(|example| begins_with(example, &path) && !is_a_subcommands(example));
        let text = own.fold("Examples:".to_owned(), |text, example| format!("{text}\n  tenure {example}"));
        below(command.after_help(text), &path)
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::Arguments;

    fn check(command: &clap::Command) {
        let name = command.get_name();
        for argument in command.get_arguments().filter(|argument| !argument.is_hide_set()) {
            assert!(argument.get_help().is_some(), "{} of {name} has no help", argument.get_id());
        }
        for inner in command.get_subcommands() {
            let examples = inner.get_after_help().unwrap().to_string();
            assert!(examples.contains("\n  tenure "), "{} has no example", inner.get_name());
            check(inner);
        }
    }

    #[test]
    fn every_option_has_help_and_every_command_an_example_that_it_accepts() {
        check(&added_to(Arguments::command()));
        for example in EXAMPLES.trim().lines() {
            let unquoted = example.split('\'').enumerate().flat_map(|(index, part)| match index % 2 {
                0 => part.split_whitespace().collect(),
                _ => vec![part],
            });
            Arguments::command().try_get_matches_from(["tenure"].into_iter().chain(unquoted)).unwrap();
        }
    }
}
