//! Who is calling: keys, tokens and the one verifier.

/// 256 random bits, as text that is safe in URLs, headers and TOML.
pub fn random_secret() -> String {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system has randomness");
    hex::encode(bytes)
}
