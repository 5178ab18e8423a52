fn main() {
    // sqlx embeds the migrations, and cannot tell Cargo about a new one.
    println!("cargo:rerun-if-changed=migrations");
}
