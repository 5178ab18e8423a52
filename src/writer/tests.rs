use futures_util::FutureExt;

use super::*;
use crate::domain::Verdict;
use crate::domain::scenario::*;
use crate::store::Reader;

/// It has a late grant, for which something has to be recalled in the middle of the part.
fn part(number: usize) -> Submission {
    let grants = (2..INPUTS_A_PART).map(|person| offering_wide(&format!("person{number}-{person}")));
    let late = [deactivated("ann").at("2026-01-02"), offering_wide("ann").at("2026-01-01")];
    let mut events: Vec<_> = grants.collect();
    events.splice(9..9, late);
    Submission::FromFile(events.into_iter().map(|event| Input::Event(Box::new(event.0))).collect())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_waits_for_one_part_of_a_batch_and_the_rest_follows_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::scratch(folder.path()).await.unwrap();
    let (mut writer, handle) = Writer::new(store.clone(), Clock::System);
    let mut pending = Vec::new();
    for number in 0..3 {
        pending.push(handle.enqueue(part(number)).await.unwrap());
    }
    let mut seen = Box::pin(handle.read_at(|_, head| head.tally.events));
    assert!((&mut seen).now_or_never().is_none());

    let left = writer.turn(Vec::new()).await;
    assert_eq!((seen.await.unwrap(), left.len()), (INPUTS_A_PART as i64, 2));
    assert!(writer.turn(left).await.is_empty());

    let mut answers = Vec::new();
    for mut part in pending {
        answers.extend(part.committed().await.unwrap());
    }
    assert!(answers.is_sorted_by(|one, next| one.position < next.position));
    let rejected = answers.iter().filter(|answer| answer.verdict != Verdict::Obeyed);
    assert_eq!((answers.len(), rejected.count()), (3 * INPUTS_A_PART, 3));

    let mut session = store.snapshot().await.unwrap();
    let (mut reader, mut position, mut hash) = (Reader::after(0), 0, [0; 32]);
    while let Some(entries) = reader.page(&mut session).await.unwrap() {
        for entry in entries {
            (position, hash) = (position + 1, entry.hash_after(&hash));
            assert_eq!((entry.position, entry.hash), (position, hash));
        }
    }
    let head = session.head().await.unwrap();
    assert_eq!((head.position, head.hash), (position, hash));
    assert_eq!(session.count_rows("memberships").await.unwrap(), 3 * (INPUTS_A_PART as i64 - 2));
}
