//! SHA-256 over lists of fields.

use sha2::{Digest, Sha256};

pub type Hash = [u8; 32];

/// Hashes each field behind its length, so that no two lists hash alike by running together.
pub fn of_fields<F: AsRef<[u8]>>(fields: impl IntoIterator<Item = F>) -> Hash {
    let mut hasher = Sha256::new();
    for field in fields {
        hasher.update((field.as_ref().len() as u64).to_be_bytes());
        hasher.update(field);
    }
    hasher.finalize().into()
}

/// The `index`th eight bytes of a hash, as the integer that a database can index cheaply.
pub fn word(hash: &Hash, index: usize) -> i64 {
    i64::from_be_bytes(hash.as_chunks().0[index])
}
