//! Writes `include/otmesh.h` from the source, and fails if that changed it: `cargo run -p otmesh-header`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml"))?;
    let header = cbindgen::Builder::new().with_config(config).with_src(root.join("../src/lib.rs")).generate()?;
    if header.write_to_file(root.join("../include/otmesh.h")) {
        return Err("the header was out of date, and has been written again".into());
    }
    Ok(())
}
